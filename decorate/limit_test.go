package decorate_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// gauge is a loader that takes a second, and knows how many of it have run at once.
type gauge struct {
	mu        sync.Mutex
	now, peak int
}

func (g *gauge) load(_ context.Context, n int) (int, error) {
	g.add(+1)
	defer g.add(-1)
	time.Sleep(time.Second)
	return n, nil
}

func (g *gauge) add(delta int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.now += delta
	g.peak = max(g.peak, g.now)
}

// fanOut calls each function for from and the n-1 numbers after it, all at once.
func fanOut(ctx context.Context, from, n int, fns ...decorate.Func[int, int]) error {
	var wg sync.WaitGroup
	errs := make([]error, n*len(fns))
	for i := range errs {
		wg.Go(func() { _, errs[i] = fns[i/n](ctx, from+i%n) })
	}
	wg.Wait()
	return errors.Join(errs...)
}

func (p *process) numbers(name string, fn decorate.Func[int, int], opts ...decorate.FamilyOption) decorate.Func[int, int] {
	return decorate.Wrap(p.Cache, keys.Exact[int, int](name), fn, opts...)
}

func TestLimitCountsForEachFamilyUnlessItIsShared(t *testing.T) {
	cases := map[string]struct {
		both, second decorate.FamilyOption
		peak         int
	}{
		"default":  {decorate.MaxConcurrentLoads(2), decorate.Enabled(), 4},
		"override": {decorate.MaxConcurrentLoads(2), decorate.MaxConcurrentLoads(0), 12},
		"shared":   {decorate.SharedLoadLimit(3), decorate.Enabled(), 3},
		"unshared": {decorate.SharedLoadLimit(3), decorate.SharedLoadLimit(3), 6},
	}
	for name, tc := range cases {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, e *env) {
				var g gauge
				p := e.open(tc.both)
				succeed(t, fanOut(t.Context(), 0, 10, p.numbers("a", g.load), p.numbers("b", g.load, tc.second)))
				equal(t, "loaders at once", g.peak, tc.peak)
			})
		})
	}
}

func TestWaitForASlotHonoursTheContextAndHoldsUpNoHit(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start(decorate.MaxConcurrentLoads(1))
		p.loads(sameMatch, v1)
		_, slot := p.beginLoad(sameFamily)
		leaving, staying := p.join(x), p.join(x)
		p.hits(sameMatch, v1)
		leaving.cancel()
		leaving.failsWith(context.Canceled)
		equal(t, "loads", e.source.loads(), 2)
		slot.open()
		staying.returns(v1)
		p.hits(x, v1)
	})
}

func TestWaitForASlotHoldsNoLease(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start(distributed, decorate.MaxConcurrentLoads(1))
		_, slot := p.beginLoad(sameFamily)
		queued := p.join(x)
		equal(t, "released leases", p.backend.updates(backends.Release), 1)
		e.source.become(v2)
		other := e.start(distributed)
		other.loads(x, v2)
		equal(t, "the other process's waits", other.items.Stats().SharedWaits, 0)
		slot.open()
		queued.returns(v2)
		equal(t, "loads", e.source.loads(), 2)
		p.begin(sameMatch).returns(v2) // the unused slot was given back
	}, withRedis...)
}

func TestLoaderKeepsItsSlotPastItsTimeoutAndTheWaitForOneCounts(t *testing.T) {
	inBubble(t, func(_ *testing.T, e *env) {
		p, gate := e.start(decorate.MaxConcurrentLoads(1), decorate.LoadTimeout(time.Second)), e.source.pause()
		p.beginWith(x, e.source.stubborn).failsWith(context.DeadlineExceeded)
		p.errs(sameMatch, context.DeadlineExceeded, 0)
		gate.open()
		p.loads(sameMatch, v1)
	})
}

func TestLoaderThatPanicsOrFailsGivesItsSlotBack(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p := e.start(decorate.MaxConcurrentLoads(1))
		failWith(t, panicOf(func() {
			_, _ = p.items.Get(t.Context(), x, func(context.Context, arg) (version, error) { panic(errSource) })
		}), errSource)
		p.findsNoRow(x)
		p.loads(x, v1)
	})
}

func TestBackgroundLoadsCountAgainstTheLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		var g gauge
		f := define(e.open(), intKey, decorate.MaxConcurrentLoads(2))
		quick := f.LoadInBackground(func(context.Context, int) (int, error) { return 0, nil }).Wrap(g.load)
		succeed(t, fanOut(t.Context(), 0, 10, quick))
		succeed(t, fanOut(t.Context(), 0, 20, f.Wrap(g.load)))
		equal(t, "loaders at once", g.peak, 2)
		equal(t, "loads", f.Stats().Loads, 20)
	})
}

func TestNestedLoadsCannotDeadlockOnTheLimit(t *testing.T) {
	for name, opt := range map[string]decorate.FamilyOption{"inline": decorate.LoadTimeout(0), "aside": decorate.LoadTimeout(time.Hour)} {
		t.Run(name, func(t *testing.T) {
			eachLayering(t, func(t *testing.T, e *env) {
				var depth decorate.Func[int, int]
				depth = e.open().numbers("depth", func(ctx context.Context, n int) (int, error) {
					if n == 0 {
						return 0, nil
					}
					below, err := depth(ctx, n-1)
					return below + 1, err
				}, decorate.MaxConcurrentLoads(1), opt)
				beginChange(t, func(ctx context.Context) error { return fanOut(ctx, 5, 10, depth) }).succeeds()
			})
		})
	}
}

func TestLoadersThatFanOutGoOneAtATimeAboveTheLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		var g gauge
		p := e.open(decorate.SharedLoadLimit(2))
		leaf := p.numbers("leaf", g.load)
		tree := p.numbers("tree", func(ctx context.Context, n int) (int, error) {
			time.Sleep(time.Millisecond) // until the trees have all slots
			return n, fanOut(ctx, 10*n, 10, leaf)
		})
		succeed(t, fanOut(t.Context(), 0, 2, tree))
		equal(t, "leaves at once", g.peak, 1)
		succeed(t, fanOut(t.Context(), 100, 10, leaf))
		equal(t, "leaves at once, afterwards", g.peak, 2)
	})
}

func TestLoadersThatNeedEachOthersLimitDoNotDeadlock(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		var a, b decorate.Func[int, int]
		needs := func(other *decorate.Func[int, int]) decorate.Func[int, int] {
			return func(ctx context.Context, n int) (int, error) {
				if time.Sleep(time.Second); n >= 100 {
					return n, nil
				}
				return (*other)(ctx, n+100)
			}
		}
		p := e.open(decorate.MaxConcurrentLoads(1))
		a, b = p.numbers("a", needs(&b)), p.numbers("b", needs(&a))
		succeed(t, fanOut(t.Context(), 0, 3, a, b))
	})
}

func TestHolderMayJoinALoadThatWaitsForItsSlot(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, gate := e.start(decorate.MaxConcurrentLoads(1)), newGate(t)
		holder := p.beginWith(sameFamily, func(ctx context.Context, _ arg) (version, error) {
			_ = gate.pass(ctx)
			return p.items.Get(ctx, x, e.source.load)
		})
		gate.reached()
		queued := p.join(x)
		gate.open()
		holder.returns(v1)
		queued.returns(v1)
		equal(t, "loads of the joined entry", e.source.loads(), 1)
	})
}

func TestHolderMayJoinAnUnlimitedLoadThatNeedsItsSlot(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		var g gauge
		p, database := e.open(), decorate.SharedLoadLimit(1)
		leaf := p.numbers("leaf", g.load, database)
		middle := p.numbers("middle", leaf)
		gate := newGate(t)
		top := p.numbers("top", func(ctx context.Context, n int) (int, error) {
			_ = gate.pass(ctx)
			return middle(ctx, n)
		}, database)
		holder := begin(t, func(ctx context.Context) (int, error) { return top(ctx, 7) })
		gate.reached()
		joined := begin(t, func(ctx context.Context) (int, error) { return middle(ctx, 7) })
		synctest.Wait()
		gate.open()
		holder.returns(7)
		joined.returns(7)
	})
}

func TestHolderMayWaitForALoadThatHasMovedToTheBackground(t *testing.T) {
	inBubble(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.MaxConcurrentLoads(1), decorate.StaleOnTimeout(time.Hour, grace)).goStale()
		e.source.become(v2)
		p.beginWith(sameFamily, func(ctx context.Context, _ arg) (version, error) {
			return p.items.Get(ctx, x, e.source.load)
		}).returns(v2)
	})
}

func TestLoadThatNoLoaderNeedsNeverGoesAboveTheLimit(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p, gate := e.start(decorate.MaxConcurrentLoads(1)), newGate(t)
		slow := p.numbers("slow", func(ctx context.Context, n int) (int, error) { return n, gate.pass(ctx) }, decorate.MaxConcurrentLoads(0))
		begin(t, func(ctx context.Context) (int, error) { return slow(ctx, 1) })
		gate.reached()
		p.beginWith(sameFamily, func(ctx context.Context, _ arg) (version, error) {
			_, _ = p.items.LoadInBackground(giveV2).Get(ctx, sameMatch, e.source.load)
			_, err := slow(ctx, 1)
			return v1, err
		})
		synctest.Wait()
		queued := p.begin(x)
		synctest.Wait()
		equal(t, "loads beside the waiting holder", e.source.loads(), 0)
		gate.open()
		queued.returns(v1)
		p.comesToHold(sameMatch, v1)
	})
}
