package redis

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"github.com/sony/gobreaker/v2"
)

// failuresToTrip round trips in a row open a node's breaker, which bounds what a silent node costs a run of
// calls: that many command timeouts.
const failuresToTrip = 2

var errReplica = errors.New("redis: the server is a replica, which can still hold what was invalidated")

// node is one master, and the breaker that guards it.
type node struct {
	addr    string
	breaker *gobreaker.TwoStepCircuitBreaker[struct{}]
	// lanes holds a value for each connection that is waiting for the node's replicas.
	lanes chan struct{}
	// answered is when it last answered a wave, as the time since born, or zero if it has failed one since.
	// queued counts the commands that it has not answered yet.
	born             time.Time
	answered, queued atomic.Int64
	// replySize is about how many bytes it has lately answered a command with.
	replySize atomic.Int64

	mu sync.Mutex
	// forming is the convoy that callers may join on each route, and spare is room for the commands of the next.
	forming [sharedRoutes]*convoy
	spare   []command
}

func newNode(addr string) *node {
	return &node{addr: addr, born: time.Now(), lanes: make(chan struct{}, lanesPerNode), breaker: gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     time.Nanosecond, // only the supervisor probes, and it has its own pace
		ReadyToTrip: func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= failuresToTrip },
		IsExcluded:  func(err error) bool { return errors.Is(err, errNotReplicated) || errors.Is(err, errCallerLeft) },
	})}
}

func (n *node) healthy() bool { return n.breaker.State() == gobreaker.StateClosed }

// admit returns what takes the verdict on one use of the node, or nil if it may not be used. A caller is
// never the probe of a half-open breaker, which would cost it a command timeout.
func (n *node) admit() (report func(error)) {
	if n.healthy() {
		report, _ = n.breaker.Allow()
	}
	return report
}

// judge gives the verdict on one use of the node.
func (n *node) judge(report func(error), failure error) {
	if report(failure); failure == nil {
		n.answered.Store(int64(time.Since(n.born)))
	} else {
		n.answered.Store(0)
	}
}

const (
	briskFor = 50 * time.Millisecond
	// briskQueue is the commands of about two calls. With more at once, convoys save more than they cost.
	briskQueue = 6
)

// brisk reports whether the node has just answered and has little to do, so that rueidis will neither dial nor block.
func (n *node) brisk() bool {
	last := time.Duration(n.answered.Load())
	return n.queued.Load() <= briskQueue && last != 0 && time.Since(n.born)-last < briskFor
}

// reachable reports whether a command for key would be sent at all.
func (b *Backend) reachable(key string) bool {
	c := b.conns.Load()
	return c != nil && c.topology.Load().owner(key).healthy()
}

// probe examines a node until it passes or its breaker is open, and so also closes an open breaker. Without
// it, callers would pay for each silent node of a cluster in turn.
func (b *Backend) probe(c *conns, n *node) error {
	var err error
	for range failuresToTrip {
		if err = b.examine(c, n.addr); err == nil && n.healthy() {
			return nil // not counted: it must not excuse the failures of callers
		}
		if errors.Is(err, errReplica) {
			n.trip(err) // at once, because a replica answers its callers, whose successes would reset the count
			return err
		}
		if report, refusal := n.breaker.Allow(); refusal == nil {
			report(err)
		}
		if err == nil || !n.healthy() {
			break
		}
	}
	return err
}

func (n *node) trip(cause error) {
	for report := n.admit(); report != nil; report = n.admit() {
		report(cause)
	}
}

// examine checks that both clients reach the server at addr, and that it is a master.
func (b *Backend) examine(c *conns, addr string) error {
	for _, client := range c.clients() {
		direct := client.Nodes()[addr]
		if direct == nil && client.Mode() == rueidis.ClientModeCluster {
			continue // a master that no command has been sent to yet
		}
		if direct == nil {
			return errNewMasters
		}
		// HELLO tells the role, and unlike ROLE no ACL can deny it.
		reply := b.do(direct, direct.B().Hello().Build())
		if err := reply.NonRedisError(); err != nil {
			return err
		}
		facts, _ := reply.AsMap()
		if role, ok := facts["role"]; ok {
			if name, _ := role.ToString(); name == "replica" {
				return errReplica
			}
		}
	}
	return nil
}
