package decorate_test

import (
	"context"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
)

func TestFlightDistributedNeedsABackendThatCoordinates(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	for _, p := range []*process{e.open(), e.openOn(noop.New())} {
		_, err := decorate.Define(p.Cache, intKey, distributed)
		failSaying(t, err, `"number"`, "FlightDistributed", "FlightLocal")
	}
}

func TestProcessesShareOneLoad(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		leader, gate := e.start(distributed).beginLoad(x)
		deaf, other := e.start(distributed), e.start(distributed)
		deaf.backend.deafen()
		waiters := slices.Concat(deaf.joinAll(x, 3), other.joinAll(x, 3))
		gate.open()
		for _, c := range append(waiters, leader) {
			c.returns(v1)
		}
		equal(t, "loads", e.source.loads(), 1)
	}, withRedis...)
}

func TestProcessesShareOneRefresh(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		leader, gate := e.start(distributed).refreshing().ripen().beginLoad(x)
		other := e.start(distributed)
		other = other.through(other.items.RefreshIf(func(version, time.Duration) bool { return true }))
		waiters := other.joinAll(x, 3)
		gate.open()
		for _, c := range append(waiters, leader) {
			c.returns(v2)
		}
		equal(t, "loads", e.source.loads(), 2)
	}, withRedis...)
}

func TestProcessesDoNotQueueForAResultThatIsNotStored(t *testing.T) {
	outcomes := map[string]func(*source){"refused": func(s *source) { s.become(v2) }, "failed": (*source).fail}
	for name, arrange := range outcomes {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(_ *testing.T, e *env) {
				start := func() *process {
					p := e.start(distributed)
					return p.through(p.items.StoreIf(isV1).Fallback(fallBackToV2))
				}
				arrange(e.source)
				_, first := start().beginLoad(x)
				var waiters []*call[version]
				var gates []*gate
				for range 3 {
					waiters, gates = append(waiters, start().join(x)), append(gates, e.source.pause())
				}
				first.open()
				for _, g := range gates {
					g.reached()
				}
				for _, g := range gates {
					g.open()
				}
				for _, c := range waiters {
					c.returns(v2)
				}
			}, withRedis...)
		})
	}
}

func TestAnotherProcessGoesOnWhenTheHolderStops(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, other := e.start(distributed), e.start(distributed)
		leader, _ := p.beginLoad(x)
		waiter := other.join(x)
		leader.cancel()
		waiter.returns(v1)
		e.until("the lease is released", func() bool { return p.backend.updates(backends.Release) == 1 })

		gate := newGate(t)
		beginChange(t, func(ctx context.Context) error {
			return panicOf(func() {
				_, _ = p.items.Get(ctx, sameFamily, func(ctx context.Context, _ arg) (version, error) {
					_ = gate.pass(ctx)
					panic(errSource)
				})
			})
		})
		gate.reached()
		waiter = other.join(sameFamily)
		gate.open()
		waiter.returns(v1)
		equal(t, "waits for the other process", other.items.Stats().SharedWaits, 2)
	}, withRedis...)
}

func TestOneProcessTakesOverFromAHolderThatDies(t *testing.T) {
	t.Parallel()
	var waiters []*call[version]
	var envs []*env
	for _, l := range withRedis { // all at once, since it takes a lease's real time
		for _, plan := range plans {
			e := newEnv(t, l, plan)
			dying := e.start(distributed)
			dying.beginLoad(x)
			dying.backend.cut()
			waiters, envs = append(waiters, e.start(distributed).join(x), e.start(distributed).join(x)), append(envs, e)
		}
	}
	for _, c := range waiters {
		c.returns(v1)
	}
	for _, e := range envs {
		equal(t, "loads", e.source.loads(), 2)
	}
}

func TestWaitForAnotherProcessEndsWithAnInvalidationAnOutageOrTheCaller(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		holder := e.start(distributed)
		old, gate := holder.beginLoad(x)
		e.source.become(v2)

		leaving := e.start(distributed).join(x)
		leaving.cancel()
		leaving.failsWith(context.Canceled)
		e.start(distributed, decorate.LoadTimeout(brief)).errs(x, context.DeadlineExceeded, 0)
		for _, lose := range []func(*process){func(p *process) { p.backend.cut() }, func(p *process) { succeed(t, p.Close()) }} {
			p := e.start(distributed)
			waiter := p.join(x)
			lose(p)
			waiter.returns(v2)
		}

		waiter := e.start(distributed).join(x)
		holder.invalidate(e.entry(x))
		waiter.returns(v2)
		gate.open()
		old.returns(v1)
		holder.hits(x, v2)
	}, withRedis...)
}

// A lease that is taken over keeps its token, so to a second caller it still looks like another process's. Here
// that caller's read is answered first.
func TestProcessDoesNotWaitForItsOwnLease(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p, former := e.start(distributed), e.start(distributed)
		holder, _ := former.beginLoad(x)
		for _, c := range []*call[version]{p.join(x), holder} {
			c.cancel()
			c.failsWith(context.Canceled)
		}
		e.until("the lease is released", func() bool { return former.backend.updates(backends.Release) == 1 })

		answer, load := p.backend.pauseAfter(opRead), e.source.pause()
		first := p.through(p.items.LoadInBackground(giveV2)).beginWith(x, e.source.load)
		answer.reached()
		second := p.beginWith(x, noRow).waiting()
		answer.open()
		first.returns(v2)
		load.reached()
		load.open()
		second.returns(v1)
	}, withRedis...)
}

func TestLeaseIsNotLeftToALoadThatWaitsForASlot(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start(distributed, decorate.MaxConcurrentLoads(1))
		_, slot := p.beginLoad(sameFamily)
		queued := p.join(x)
		p.through(p.items.LoadInBackground(giveV2)).gets(x, v2)
		e.until("both leases are released", func() bool { return p.backend.updates(backends.Release) == 2 })
		slot.open()
		queued.returns(v1)
		equal(t, "loads", e.source.loads(), 2)
	}, withRedis...)
}

// busy is a backend in which another process holds every lease until it is freed. It works in a bubble.
type busy struct {
	leasing
	freed atomic.Bool
}

func (*busy) Coordinates() bool { return true }

func (b *busy) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	results := b.leasing.Read(ctx, f, now, reads)
	for i := range results {
		if !b.freed.Load() {
			results[i].Lease = backends.Held
		}
	}
	return results
}

func (e *env) startOnBusy(opts ...decorate.FamilyOption) (*process, *busy) {
	b := &busy{leasing: leasing{noop.New()}}
	p := e.openOn(b)
	p.items = define(p, e.key, append(opts, distributed)...)
	return p, b
}

func TestWaiterWakesByPushAndOtherwiseByPolling(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p, backend := e.startOnBusy()
		pushed, polling := p.join(x), p.join(sameMatch)
		time.Sleep(10*time.Second + time.Millisecond)
		if reads := p.backend.count(opRead); reads < 100 || reads > 110 {
			t.Fatalf("two waiters made %d reads in 10 s; want one each in 200 ms", reads)
		}
		backend.freed.Store(true)
		start := time.Now()
		p.backend.cache.Settled("item", backends.Entry{Key: "1:1:he"})
		pushed.returns(v1)
		equal(t, "the time until a push wakes", time.Since(start), 0)
		polling.returns(v1)
		equal(t, "the time until a poll wakes", time.Since(start), 199*time.Millisecond)
	})
}

func TestLoaderWaitsOnlySoLongForAnotherProcess(t *testing.T) {
	for name, joins := range map[string]bool{"by itself": false, "in another call's flight": true} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, e *env) {
				p, _ := e.startOnBusy()
				if joins {
					p.join(x)
				}
				start := time.Now()
				outer := decorate.Wrap(p.Cache, intKey, func(ctx context.Context, _ int) (int, error) {
					_, err := p.items.Get(ctx, x, e.source.load)
					return 1, err
				})
				begin(t, func(ctx context.Context) (int, error) { return outer(ctx, 1) }).returns(1)
				equal(t, "the wait", time.Since(start), backends.LeaseTime)
			})
		})
	}
}

func TestWaitingForAnotherProcessTakesNoSlot(t *testing.T) {
	inBubble(t, func(_ *testing.T, e *env) {
		p, _ := e.startOnBusy(decorate.MaxConcurrentLoads(1))
		p.join(x)
		synctest.Wait()
		p.under(decorate.Bypass, sameMatch).returns(v1)
	})
}
