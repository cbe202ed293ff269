package redis

import (
	"errors"
	"sync"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// retryPause is the longest wait between rounds while something is broken.
const retryPause = 200 * time.Millisecond

// supervise connects, and then keeps checking that every master is heard, until the backend closes.
// rueidis reconnects only when it is used, and on its own would take seconds to notice silence.
func (b *Backend) supervise() {
	ears := map[string]*ear{}
	defer func() {
		for _, e := range ears {
			b.retire(e)
		}
		if c := b.conns.Load(); c != nil {
			c.close()
		}
	}()
	b.link.expire(time.Now().Add(b.timeout))
	for b.running.Err() == nil {
		pause := max(b.host.StalenessBound/4, time.Millisecond)
		if !b.round(ears) {
			pause = min(pause, retryPause)
		}
		wait.Sleep(b.running, min(pause, time.Second), b.link.wake)
	}
}

// round makes one check of everything, and reports whether all is well.
func (b *Backend) round(ears map[string]*ear) bool {
	c := b.conns.Load()
	if c == nil {
		var err error
		if c, err = b.connect(); err != nil {
			b.link.lose(b.redact(err))
			return false
		}
		b.conns.Store(c)
		wait.Nudge(b.sweeper.wake) // for what an earlier process left undone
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
	b.followMasters(ears, c.topology.Load().masters)
	mark := b.link.mark()
	heardAt, deaf := b.checkEars(ears)
	if err = errors.Join(err, deaf); !b.link.isUp() {
		err = errors.Join(err, awaitProbes()) // a cache that hears Redis again should be able to use it too
	}
	if err == nil {
		// A tenth of the bound is left for a late timer.
		b.link.confirm(mark, heardAt, heardAt.Add(b.host.StalenessBound/10*9))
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
			b.sockets.hangUp()
		}
	}
	return err
}

// forEach calls fn for every master at once.
func forEach[T any](byAddr map[string]T, fn func(addr string, each T) error) error {
	var wg sync.WaitGroup
	errs := make([]error, 0, len(byAddr))
	for addr, each := range byAddr {
		errs = append(errs, nil)
		err := &errs[len(errs)-1]
		wg.Go(func() { *err = fn(addr, each) })
	}
	wg.Wait()
	return errors.Join(errs...)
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
