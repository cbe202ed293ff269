package redis

import (
	"errors"
	"sync"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// retryPause is the longest wait between checks while something is broken.
const retryPause = 200 * time.Millisecond

// supervise connects, and then keeps checking that every master's signals arrive, until the backend closes.
// rueidis reconnects only when it is used, and on its own would take seconds to notice silence.
func (b *Backend) supervise() {
	signalConns := map[string]*signalConn{}
	defer func() {
		for _, sc := range signalConns {
			b.retire(sc)
		}
		if c := b.conns.Load(); c != nil {
			c.close()
		}
	}()
	for b.running.Err() == nil {
		pause := max(b.host.StalenessBound/4, time.Millisecond)
		if !b.check(signalConns) {
			pause = min(pause, retryPause)
		}
		wait.Sleep(b.running, min(pause, time.Second), b.link.wake)
	}
}

// check connects if need be, probes the masters and confirms the link. It reports whether all of that succeeded.
func (b *Backend) check(signalConns map[string]*signalConn) bool {
	c := b.conns.Load()
	if c == nil {
		var err error
		c, err = b.connect()
		if err != nil {
			b.link.lose(b.redact(err))
			return false
		}
		b.conns.Store(c)
		wait.Nudge(b.sweeper.wake) // an earlier process may have left families unswept
	}
	if !c.tracking {
		b.link.lose(errNoTracking)
	}
	probed := make(chan error, 1)
	go func() { probed <- b.probeMasters(c) }()
	awaitProbes := sync.OnceValue(func() error { return <-probed })

	err := b.refreshTopology(c)
	if !c.tracking {
		return errors.Join(err, awaitProbes()) == nil
	}
	b.followMasters(signalConns, c.topology.Load().masters)
	losses := b.link.lossCount()
	receivedUpTo, pingErr := b.pingSignalConns(signalConns)
	err = errors.Join(err, pingErr)
	if !b.link.isUp() {
		err = errors.Join(err, awaitProbes()) // a cache that is told Connected should find the breakers closed
	}
	if err == nil {
		// A tenth of the bound is left for a late timer.
		b.link.confirm(losses, receivedUpTo, receivedUpTo.Add(b.host.StalenessBound/10*9))
	}
	return awaitProbes() == nil && b.link.isUp()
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
		// HELLO tells the role, and unlike ROLE no ACL can deny it.
		reply := b.do(direct, direct.B().Hello().Build())
		if err := reply.NonRedisError(); err != nil {
			return err
		}
		fields, _ := reply.AsMap()
		role := fields["role"]
		if name, _ := role.ToString(); name == "replica" {
			return errReplica
		}
	}
	return nil
}
