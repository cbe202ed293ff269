package redis

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
	"github.com/sony/gobreaker/v2"
)

const (
	// failuresToTrip failed round trips in a row open a node's breaker. So a silent node costs a run of calls at most
	// that many command timeouts.
	failuresToTrip = 2
	// A batch is sent inline only within inlineWindow of the node's last answer, and with at most inlineMaxInFlight
	// commands unanswered. That is about two calls; with more at once, pipelines save more than they cost.
	inlineWindow      = 50 * time.Millisecond
	inlineMaxInFlight = 6
)

// node is one master: its circuit breaker, its load and its unsent pipelines.
type node struct {
	addr    string
	breaker *gobreaker.TwoStepCircuitBreaker[struct{}]
	// replicaWaits is a semaphore for the connections that wait for the node's replicas.
	replicaWaits chan struct{}
	created      time.Time
	lastAnswer   atomic.Int64 // as the time since created; zero if a round trip has failed since
	inFlight     atomic.Int64 // commands sent and not yet answered
	replySize    atomic.Int64 // estimated bytes in a reply

	mu     sync.Mutex
	unsent [sharedRoutes]*pipeline
	buffer []command // reused by the next pipeline
}

func newNode(addr string) *node {
	breaker := gobreaker.NewTwoStepCircuitBreaker[struct{}](gobreaker.Settings{
		Timeout:     time.Nanosecond, // half-open at once: only the supervisor probes, at its own pace
		ReadyToTrip: func(c gobreaker.Counts) bool { return c.ConsecutiveFailures >= failuresToTrip },
		IsExcluded:  func(err error) bool { return errors.Is(err, errNotReplicated) || errors.Is(err, errCallerLeft) },
	})
	return &node{addr: addr, breaker: breaker, created: time.Now(), replicaWaits: make(chan struct{}, maxReplicaWaits)}
}

func (n *node) healthy() bool { return n.breaker.State() == gobreaker.StateClosed }

// admit returns the function that reports one round trip to the breaker, or nil if the node may not be used.
// A caller is never the probe of a half-open breaker, which could cost it a command timeout.
func (n *node) admit() (report func(error)) {
	if n.healthy() {
		report, _ = n.breaker.Allow()
	}
	return report
}

// recordOutcome ends a round trip that admit allowed.
func (n *node) recordOutcome(report func(error), failure error) {
	report(failure)
	if failure == nil {
		n.lastAnswer.Store(int64(time.Since(n.created)))
	} else {
		n.lastAnswer.Store(0)
	}
}

// trip opens the breaker.
func (n *node) trip(cause error) {
	for report := n.admit(); report != nil; report = n.admit() {
		report(cause)
	}
}

// readyForInline reports whether the node has just answered and is nearly idle, so rueidis will neither dial nor block.
func (n *node) readyForInline() bool {
	last := time.Duration(n.lastAnswer.Load())
	return n.inFlight.Load() <= inlineMaxInFlight && last != 0 && time.Since(n.created)-last < inlineWindow
}

// estimateBytes estimates the size of commands and their replies.
func (n *node) estimateBytes(cmds []command) int {
	bytes := len(cmds) * int(n.replySize.Load())
	for _, cmd := range cmds {
		for _, arg := range cmd.args {
			bytes += len(arg)
		}
	}
	return bytes
}

// updateReplySize raises the estimate at once after large replies, and lowers it slowly after small ones.
func (n *node) updateReplySize(replies []rueidis.RedisResult) {
	bytes := 0
	for _, reply := range replies {
		message, _ := reply.ToMessage()
		bytes += message.CacheSize()
	}
	n.replySize.Store(max(int64(bytes/len(replies)), n.replySize.Load()*7/8))
}

// reachable reports whether a command for key would be sent at all.
func (b *Backend) reachable(key string) bool {
	c := b.conns.Load()
	return c != nil && c.topology.Load().owner(key).healthy()
}
