package redis

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// retryPause is the longest wait between checks while something is broken.
const retryPause = 200 * time.Millisecond

// supervision is the state of the supervisor's goroutine.
type supervision struct {
	signalConns map[string]*signalConn
	// refused holds back connecting and listening, but never the probes, on which the breakers depend.
	refused backoff
}

// supervise connects, and then keeps checking that every master's signals arrive, until the backend closes.
// rueidis reconnects only when it is used, and on its own would take seconds to notice silence.
func (b *Backend) supervise() {
	s := &supervision{signalConns: map[string]*signalConn{}}
	defer func() {
		for _, sc := range s.signalConns {
			b.retire(sc)
		}
		if c := b.conns.Load(); c != nil {
			c.close()
		}
	}()
	for b.running.Err() == nil {
		pause := max(b.host.StalenessBound/4, time.Millisecond)
		if !b.check(s) {
			pause = min(pause, retryPause)
		}
		wait.Sleep(b.running, min(pause, time.Second), b.link.wake)
	}
}

// check connects if need be, probes the masters and confirms the link. It returns false if an early retry could help.
func (b *Backend) check(s *supervision) bool {
	c := b.conns.Load()
	if c == nil {
		if s.refused.waiting() {
			return false
		}
		var err error
		c, err = b.connect()
		s.refused.record(err)
		if err != nil {
			b.link.lose(b.redact(err))
			return false
		}
		b.conns.Store(c)
		wait.Nudge(b.sweeper.wake) // an earlier process may have left families unswept
	}
	deaf := !c.tracking && !b.pubSub
	if deaf {
		b.link.lose(errNoTracking)
	}
	// This is taken before the masters are asked for, since they may change while the process is stopped in mid-check.
	began := time.Now()
	probed := make(chan error, 1)
	go func() { probed <- b.probeMasters(c) }()
	awaitProbes := sync.OnceValue(func() error { return <-probed })

	topologyErr := b.refreshTopology(c)
	b.reportFailure(topologyErr)
	if deaf || s.refused.waiting() {
		probeErr := awaitProbes()
		b.link.explain(b.redact(probeErr))
		err := errors.Join(topologyErr, probeErr)
		return err == nil || refusedForGood(err)
	}
	b.followMasters(s.signalConns, c.topology.Load().masters)
	losses := b.link.lossCount()
	pingErr := b.pingSignalConns(s.signalConns)
	s.refused.record(pingErr)
	b.reportFailure(pingErr)
	err := errors.Join(topologyErr, pingErr)
	if !b.link.isUp() {
		probeErr := awaitProbes() // a cache that is told Connected should find the breakers closed
		b.link.explain(b.redact(probeErr))
		err = errors.Join(err, probeErr)
	}
	if err == nil {
		// A tenth of the bound is left for a late timer.
		b.link.confirm(losses, began, began.Add(b.host.StalenessBound/10*9))
	}
	return awaitProbes() == nil && b.link.isUp()
}

// reportFailure tells the link why a step of a check failed, if it did. Only a lasting refusal is a loss. A connection
// that breaks reports that itself, and after any other failure the link expires unless a later check succeeds.
func (b *Backend) reportFailure(err error) {
	switch {
	case lacksTracking(err):
		b.warnOfNoTracking(err)
		b.link.lose(errNoTracking)
	case refusedForGood(err):
		b.link.lose(b.redact(err))
	default:
		b.link.explain(b.redact(err))
	}
}

func (b *Backend) probeMasters(c *conns) error {
	err := forEach(c.topology.Load().masters, func(_ string, n *node) error { return b.probe(c, n) })
	if errors.Is(err, errReplica) {
		b.link.lose(errReplica)
		// A managed service fails over by pointing its name at the new master, which only a new connection finds.
		if c.plain.Mode() == rueidis.ClientModeStandalone && time.Since(c.redialled) > time.Second {
			c.redialled = time.Now()
			b.closeSockets()
		}
	}
	return err
}

// forEach calls fn for every master at once.
func forEach[T any](byAddr map[string]T, fn func(addr string, each T) error) error {
	results := make(chan error)
	for addr, each := range byAddr {
		go func() { results <- fn(addr, each) }()
	}
	var errs []error
	for range byAddr {
		errs = append(errs, <-results)
	}
	return errors.Join(errs...)
}

// probe checks a node until it passes or its breaker is open. A pass closes an open breaker. Without probes, callers
// would wait out the timeouts of each silent node of a cluster in turn.
func (b *Backend) probe(c *conns, n *node) error {
	var err error
	for range failuresToTrip {
		err = b.checkMaster(c, n.addr)
		if err == nil && n.healthy() {
			return nil // not reported, because a success would reset the count of callers' failures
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

// greeting is a server's reply to HELLO. It is empty if the server lacks that command.
type greeting struct{ server, version, mode, role string }

// hello asks a server what it is. No ACL can deny HELLO, unlike ROLE, INFO and CLUSTER.
func (b *Backend) hello(client rueidis.Client) (greeting, error) {
	reply := b.do(client, client.B().Hello().Build())
	fields, _ := reply.AsMap()
	text := func(name string) string {
		field := fields[name]
		value, _ := field.ToString()
		return value
	}
	return greeting{text("server"), text("version"), text("mode"), text("role")}, reply.NonRedisError()
}

// warnIfOld warns of the versions whose scripts ignore NOLOOP.
func (b *Backend) warnIfOld(g greeting) {
	version := make([]int, 3)
	if _, err := fmt.Sscanf(g.version, "%d.%d.%d", &version[0], &version[1], &version[2]); err != nil || g.server != "redis" {
		return
	}
	if slices.Compare(version, []int{6, 2, 8}) < 0 || version[0] == 7 && slices.Compare(version, []int{7, 0, 5}) < 0 {
		b.warnOnce("Redis is too old, so a process's own fills can evict entries from its memory layer; "+
			"the least versions are 6.2.8 and, in Redis 7, 7.0.5", nil, zap.String("version", g.version))
	}
}

// checkMaster checks that both clients reach the server at addr, and that it is a master.
func (b *Backend) checkMaster(c *conns, addr string) error {
	for _, client := range c.clients() {
		direct := client.Nodes()[addr]
		if direct == nil && client.Mode() == rueidis.ClientModeCluster {
			continue // a master that no command has been sent to yet
		}
		if direct == nil {
			return errNewMasters
		}
		g, err := b.hello(direct)
		if err != nil {
			return err
		}
		if g.role == "replica" {
			return errReplica
		}
		b.warnIfOld(g)
	}
	return nil
}
