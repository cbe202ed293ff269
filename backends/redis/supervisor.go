package redis

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/rueidis"
)

// retryPause is the longest wait between rounds while something is broken.
const retryPause = 200 * time.Millisecond

// ear is a connection that does nothing but hear one master's signals. A connection has one tracking mode,
// and on its own it is never stuck behind a large value.
type ear struct {
	client rueidis.Client
	// retired says that the end of the connection is no news.
	retired atomic.Bool
}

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
		select {
		case <-b.running.Done():
		case <-b.link.wake:
		case <-time.After(min(pause, time.Second)):
		}
	}
}

// round makes one check of everything, and reports whether all is well.
func (b *Backend) round(ears map[string]*ear) bool {
	c := b.conns.Load()
	var stale error
	if c != nil {
		stale = b.refreshTopology(c)
	} else {
		var err error
		if c, err = b.connect(); err != nil {
			b.link.lose(b.redact(err))
			return false
		}
		b.conns.Store(c)
		nudge(b.sweeper.wake) // for what an earlier process left undone
	}
	masters := c.topology.Load().masters
	var probes sync.WaitGroup
	for _, n := range masters {
		probes.Go(func() { b.probe(c, n) })
	}
	if !c.tracking {
		b.link.lose(errNoTracking)
		probes.Wait()
		return true
	}

	b.followMasters(ears, masters)
	mark := b.link.mark()
	heardAt, err := b.checkEars(ears)
	if !b.link.isUp() {
		probes.Wait() // a cache that hears Redis again should be able to use it too
	}
	if err == nil && stale == nil {
		// A tenth of the bound is left for a late timer.
		b.link.confirm(mark, heardAt.Add(b.host.StalenessBound/10*9))
	}
	probes.Wait()
	return b.link.isUp()
}

// followMasters gives ears a key for each master and no other.
func (b *Backend) followMasters(ears map[string]*ear, masters map[string]*node) {
	first := len(ears) == 0
	for addr, e := range ears {
		if masters[addr] == nil {
			b.link.lose(errNewMasters)
			b.retire(e)
			delete(ears, addr)
		}
	}
	for addr := range masters {
		if ears[addr] == nil {
			if !first {
				b.link.lose(errNewMasters)
			}
			ears[addr] = &ear{}
		}
	}
}

// checkEars pings every master on its ear. An answer comes after all signals that were sent before the
// ping, so the time it returns is one up to which everything was heard.
func (b *Backend) checkEars(ears map[string]*ear) (time.Time, error) {
	each := func(fn func(addr string, e *ear) error) error {
		var wg sync.WaitGroup
		errs := make([]error, 0, len(ears))
		for addr, e := range ears {
			errs = append(errs, nil)
			err := &errs[len(errs)-1]
			wg.Go(func() { *err = fn(addr, e) })
		}
		wg.Wait()
		return errors.Join(errs...)
	}
	err := each(b.listen)
	heardAt := time.Now()
	if err == nil {
		err = each(func(_ string, e *ear) error { return b.ping(e.client) })
	}
	// A slow answer is for the link's expiry to judge, and rueidis drops a connection that stays silent.
	if err != nil && !errors.Is(err, context.DeadlineExceeded) {
		b.link.lose(b.redact(err))
	}
	return heardAt, err
}

// listen connects e to a master, if it has not been yet, and gives that master the scripts.
func (b *Backend) listen(addr string, e *ear) error {
	if e.client != nil {
		return nil
	}
	o := b.client
	o.InitAddress, o.ForceSingleClient = []string{addr}, true
	o.Sentinel, o.Standalone = rueidis.SentinelOption{}, rueidis.StandaloneOption{}
	o.ClientTrackingOptions = []string{"BCAST", "PREFIX", b.names.signals()}
	o.OnInvalidations = pushes(b.onSignal, func() {
		if !e.retired.Load() {
			b.link.lose(errReset)
		}
	})
	client, err := newClient(o)
	if err != nil {
		return err
	}
	e.client = client
	var loads []rueidis.Completed
	for _, s := range b.scripts.all {
		loads = append(loads, client.B().ScriptLoad().Script(s.source).Build())
	}
	ctx, cancel := context.WithTimeout(b.running, b.timeout)
	defer cancel()
	client.DoMulti(ctx, loads...) // a failure only costs the first use of each a round trip
	return nil
}

func (b *Backend) retire(e *ear) {
	e.retired.Store(true)
	if e.client != nil {
		b.workers.Go(e.client.Close)
	}
}
