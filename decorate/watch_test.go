package decorate_test

import (
	"context"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// giving is a loader with a fixed result.
func giving[A, R any](v R) decorate.Func[A, R] {
	return func(context.Context, A) (R, error) { return v, nil }
}

func (p *process) reloadAs(a arg, v version) {
	p.env.t.Helper()
	_, err := p.items.Get(decorate.Reload(p.env.t.Context()), a, giving[arg](v))
	succeed(p.env.t, err)
}

func TestWatcherGetsTheCurrentStateAndThenEachChange(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		s := p.watchEmpty(x)
		p.loads(x, v1)
		s.shows(decorate.ChangeLoaded, v1)
		late := p.watchHeld(x, v1)
		p.reloadAs(x, v2)
		s.shows(decorate.ChangeSet, v2)
		late.shows(decorate.ChangeSet, v2)
		p.set(x, v1)
		s.shows(decorate.ChangeSet, v1)
		e.clock.advance(ttl)
		s.blank(decorate.ChangeExpired)
		equal(t, "loads", e.source.loads(), 1)
	})
}

func TestWatcherGetsTheChangesOfAnotherProcess(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		s := p.watchEmpty(x)
		other.loads(x, v1)
		s.shows(decorate.ChangeLoaded, v1)
		other.set(x, v2)
		s.shows(decorate.ChangeSet, v2)
		other.reloadAs(x, v1)
		s.shows(decorate.ChangeSet, v1)
		other.beginUpdate(x, v2).end(nil)
		s.shows(decorate.ChangeSet, v2)
		e.clock.advance(ttl)
		s.blank(decorate.ChangeExpired)
	}, withRedis...)
}

func TestWatcherGetsInvalidationsOfEveryReach(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		invalidators := []*process{e.start()}
		if e.layering != memoryOnly {
			invalidators = append(invalidators, e.open())
		}
		p := invalidators[0]
		s := p.watchEmpty(x)
		for _, r := range e.reaches {
			for _, by := range invalidators {
				p.loads(x, v1)
				s.shows(decorate.ChangeLoaded, v1)
				by.invalidate(r.ref)
				s.blank(decorate.ChangeInvalidated)
			}
		}
	})
}

func TestWatcherGetsNothingForWhatLeavesItsEntryAlone(t *testing.T) {
	eachPlan(t, bubbled(func(_ *testing.T, e *env) {
		p := e.start()
		s := p.watchEmpty(x)
		p.invalidate(e.all)
		e.source.fail()
		p.errs(x, errSource, 1)
		s.still()
		e.source.become(v1)
		p.loads(x, v1)
		s.shows(decorate.ChangeLoaded, v1)

		p.hits(x, v1)
		for _, other := range []arg{sameMatch, samePartition, sameFamily} {
			p.set(other, v2)
			p.invalidate(e.entry(other))
		}
		e.source.fail()
		p.under(decorate.Reload, x).failsWith(errSource)
		s.still()
		p.set(x, v2)
		s.shows(decorate.ChangeSet, v2)
	}))
}

func TestWatcherGetsOneStateForARefreshAndNoneIfThatFails(t *testing.T) {
	eachPlan(t, bubbled(func(_ *testing.T, e *env) {
		p := e.start()
		p = p.through(p.items.RefreshIf(isRipe))
		p.loads(x, v1)
		s := p.watchHeld(x, v1)
		e.clock.advance(ripe)
		e.source.fail()
		p.loads(x, v1)
		s.still()
		e.clock.advance(ripe)
		e.source.become(v2)
		refresh, g := p.beginLoad(x)
		s.still()
		g.open()
		refresh.returns(v2)
		s.shows(decorate.ChangeLoaded, v2)
	}))
}

// lookAgain returns once p's only watcher has looked twice more, and so has judged the first of these.
func (p *process) lookAgain() {
	p.env.t.Helper()
	for range 2 {
		g := p.backend.pauseAfter(opRead)
		p.backend.cache.Changed(p.env.namespace + ":" + p.env.storedAs)
		g.reached()
		g.open()
	}
}

func TestWatcherThatLooksInTheMiddleOfASetGetsOnlyItsEnd(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		s := p.watchHeld(x, v1)
		for v, setter := range map[version]*process{v2: p, v1: e.start()} {
			g := setter.backend.pauseBefore(opUpdate)
			e.clock.advance(time.Second)
			set := beginChange(t, func(ctx context.Context) error { return setter.items.Set(ctx, x, v) })
			g.reached()
			p.lookAgain()
			g.open()
			set.succeeds()
			s.shows(decorate.ChangeSet, v)
		}
	}, withRedis...)
}

func TestLoadThatASetHasOvertakenIsNoNews(t *testing.T) {
	eachPlan(t, bubbled(func(_ *testing.T, e *env) {
		p := e.start()
		s := p.watchEmpty(x)
		load, g := p.beginLoad(x)
		p.set(x, v2)
		g.open()
		load.returns(v1)
		s.shows(decorate.ChangeSet, v2)
		s.still()
		p.invalidate(e.entry(x))
		s.blank(decorate.ChangeInvalidated)
	}))
}

func TestWatcherGetsARememberedError(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p = p.through(p.items.RememberError(errNoRow, time.Minute))
		s := p.watchEmpty(x)
		p.beginWith(x, noRow).failsWith(errNoRow)
		equal(t, "the state", s.next(), decorate.State[version]{Change: decorate.ChangeLoaded, Err: errNoRow})
		e.clock.advance(time.Minute)
		s.blank(decorate.ChangeExpired)
	})
}

func TestWatchedEntryExpiresWithItsTTLWhateverItsGrace(t *testing.T) {
	eachLayering(t, bubbled(func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace))
		p.loads(x, v1)
		s := p.watchHeld(x, v1)
		e.clock.advance(ttl - 1)
		s.still()
		e.clock.advance(1)
		s.blank(decorate.ChangeExpired)
	}))
}

func TestWatchedEntryExpiresOnTimeOnTheSystemClock(t *testing.T) {
	for name, c := range map[string]struct {
		option decorate.FamilyOption
		lasts  time.Duration
	}{"after write": {decorate.TTL(ttl), ttl}, "after access": {decorate.ExpireAfterAccess(ttl), ttl + time.Minute}} {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(t *testing.T, e *env) {
				cache, err := decorate.New(c.option)
				succeed(t, err)
				defer func() { succeed(t, cache.Close()) }()
				p, start := &process{Cache: cache, env: e}, time.Now()
				p.items = define(p, e.key)
				p.loads(x, v1)
				s := p.watchHeld(x, v1)
				time.Sleep(time.Minute)
				p.hits(x, v1)
				equal(t, "the state", <-s.states, decorate.State[version]{Change: decorate.ChangeExpired})
				equal(t, "its time", time.Since(start), c.lasts)
			})
		})
	}
}

func TestLeavingMemoryIsNoChange(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		f := define(e.open(), intKey, decorate.LocalSize(1))
		succeed(t, f.Set(t.Context(), 0, 1))
		s := follow(e, f, 0)
		s.shows(decorate.ChangeNone, 1)
		for n := range 200 {
			_, err := f.Get(t.Context(), n/10+1, giving[int](n))
			succeed(t, err)
			synctest.Wait()
		}
		numberIs(t, f, 0, 0)
		s.still()
		e.clock.advance(ttl)
		s.blank(decorate.ChangeExpired)
	})
}

func TestWatcherFindsWhatRedisHasLost(t *testing.T) {
	t.Parallel()
	var screens []*screen[version] // all wait for the same poll
	for _, c := range []struct {
		layering
		plan
	}{{layered, stringPlan}, {redisOnly, stringPlan}, {redisOnly, hashPlan}, {redisOnly, enumPlan}} {
		e := newEnv(t, c.layering, c.plan)
		p := e.start()
		p.loads(x, v1)
		screens = append(screens, p.watchHeld(x, v1))
		e.byHand("DEL", e.storedAs)
	}

	// A Set whose process dies halfway has removed the value too, and its lease takes as long to lapse.
	e := newEnv(t, layered, stringPlan)
	p, dying := e.start(), e.start()
	p.loads(x, v1)
	screens = append(screens, p.watchHeld(x, v1))
	g := dying.backend.pauseBefore(opUpdate)
	beginChange(t, func(ctx context.Context) error { return dying.items.Set(ctx, x, v2) })
	g.reached()

	for _, s := range screens {
		s.blank(decorate.ChangeInvalidated)
	}
}

func TestWatcherFollowsAnOutageAndWhatItMissed(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.loads(x, v1)
		s := p.watchHeld(x, v1)
		p.backend.cut()
		s.blank(decorate.ChangeInvalidated)
		other.set(x, v2)
		succeed(t, p.backend.Hear(t.Context())) // the probe drops the signal
		e.byHand("DEL", "~1:watch:{item}")
		p.backend.restore()
		s.shows(decorate.ChangeLoaded, v2)
		redistest.Eventually(t, "it is watched anew", e.isWatched)
	}, withRedis...)
}

func (e *env) isWatched() bool {
	e.t.Helper()
	left, err := e.server.Do("PTTL", e.namespace+":~1:watch:{item}").AsInt64()
	succeed(e.t, err)
	return left > 0
}

func TestWatcherGetsWhatIsStoredInMemoryDuringAnOutage(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		s := p.watchHeld(x, v1)
		p.backend.fail(opRead, opUpdate, opInvalidate)
		failWith(t, p.items.Set(t.Context(), x, v2), decorate.ErrPending)
		s.shows(decorate.ChangeSet, v2)
		failWith(t, p.Invalidate(t.Context(), e.entry(x)), decorate.ErrPending)
		s.blank(decorate.ChangeInvalidated)
		p.loads(x, v1)
		s.shows(decorate.ChangeLoaded, v1)
	}, layered)
}

func TestWatcherPollsWhileRedisIsNotHeard(t *testing.T) {
	t.Parallel()
	e := newEnv(t, layered, hashPlan)
	p, other := e.start(), e.start()
	p.backend.disconnect()
	s := p.watchEmpty(x)
	other.set(x, v2)
	s.shows(decorate.ChangeLoaded, v2)
}

func TestSlowWatcherHoldsUpNobodyAndGetsTheLatestState(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f := define(e.open(), intKey)
		states, err := f.Watch(t.Context(), 1)
		succeed(t, err)
		for state := range states {
			if state.Change != decorate.ChangeNone {
				equal(t, "the state", state, decorate.State[int]{Change: decorate.ChangeSet, Found: true, Value: 20})
				break
			}
			for n := range 20 {
				succeed(t, f.Set(t.Context(), 1, n+1))
			}
		}
	})
}

func TestWatcherOfAStreamOfSetsGetsOnlySetsInOrderAndTheLast(t *testing.T) {
	const last = 100
	eachLayering(t, func(t *testing.T, e *env) {
		own := define(e.open(), intKey)
		setter := own
		if e.layering == layered {
			setter = define(e.open(), intKey)
		}
		succeed(t, own.Set(t.Context(), 1, 0))
		s := follow(e, own, 1)
		s.shows(decorate.ChangeNone, 0)
		sets := beginChange(t, func(ctx context.Context) (err error) {
			for n := 1; n <= last && err == nil; n++ {
				err = setter.Set(ctx, 1, n)
			}
			return err
		})
		for seen := 0; seen < last; {
			state := s.next()
			if state.Change != decorate.ChangeSet || state.Value <= seen {
				t.Fatalf("after %d the state is %v; want a later Set", seen, state)
			}
			seen = state.Value
		}
		sets.succeeds()
	})
}

func TestWatcherEndsOnTheLastStateOfRacingWriters(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := define(p, intKey)
		s := follow(e, f, 1)
		s.blank(decorate.ChangeNone)
		writers := beginChange(t, func(ctx context.Context) error {
			var wg sync.WaitGroup
			for _, write := range []func(n int){
				func(n int) { _ = f.Set(ctx, 1, n) },
				func(int) { _ = p.Invalidate(ctx, intKey.Entry(1)) },
				func(n int) { _, _ = f.Get(ctx, 1, giving[int](n)) },
				func(n int) { _ = decorate.Optimistic(ctx, noAction, f.Stage(1, n)) },
				func(n int) {
					_ = decorate.Optimistic(ctx, func(context.Context) error { return errAction }, f.Stage(1, n))
				},
			} {
				wg.Go(func() {
					for n := range 20 {
						write(n)
					}
				})
			}
			wg.Wait()
			return f.Set(ctx, 1, -1)
		})
		for s.next().Value != -1 {
			runtime.Gosched()
		}
		writers.succeeds()
	})
}

func TestWatchEndsWithItsContextOrItsCache(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		first, second := p.watchHeld(x, v1), p.watchHeld(x, v1)
		first.cancel()
		first.succeeds()
		p.set(x, v2)
		second.shows(decorate.ChangeSet, v2)
		succeed(t, p.Close())
		second.succeeds()
		follow(e, p.items, x).succeeds()
	})
}

func TestWatchEndsWhileRedisIsSilent(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	p := e.start()
	g := p.backend.pauseBefore(opRead)
	s := follow(e, p.items, x)
	g.reached()
	s.cancel()
	s.succeeds()
}

func TestWatchLeavesNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) { // which fails if a goroutine is left
		f := define(newEnv(t, memoryOnly, stringPlan).open(), keys.Exact[int, []int]("list"), decorate.Shared())
		list := make([]int, 100)
		gone := weak.Make(&list[0])
		succeed(t, decorate.Optimistic(t.Context(), func(ctx context.Context) error {
			states, err := f.Watch(ctx, 1)
			for state := range states {
				equal(t, "the length", len(state.Value), 100)
				break
			}
			succeed(t, f.Set(ctx, 1, nil))
			return err
		}, f.Stage(1, list)))
		runtime.GC()
		equal(t, "the value that was staged and watched", gone.Value(), nil)
		runtime.KeepAlive(f)
	})
}

func TestWatcherGetsItsOwnCopy(t *testing.T) {
	f := define(newEnv(t, memoryOnly, stringPlan).open(), keys.Exact[int, []int]("list"))
	succeed(t, f.Set(t.Context(), 1, []int{1}))
	states, err := f.Watch(t.Context(), 1)
	succeed(t, err)
	for range 2 { // each loop is a watch of its own
		for state := range states {
			equal(t, "the value", state.Value[0], 1)
			state.Value[0] = 2
			break
		}
	}
}

func TestArgumentThatCannotBeKeyedIsNeitherWatchedNorStaged(t *testing.T) {
	key := keys.Via(intKey, func(context.Context, int) (int, error) { return 0, errSource })
	f := define(newEnv(t, memoryOnly, stringPlan).open(), key)
	_, err := f.Watch(t.Context(), 1)
	failWith(t, err, errSource)
	failWith(t, decorate.Optimistic(t.Context(), noAction, f.Stage(1, 1)), errSource)
}

func TestReloadRemovesAnotherVersionsSetMember(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		for _, key := range []keys.Key[arg, version]{setsKey, enumPlan.key} {
			old, reloading := e.open(), e.open()
			old.items = define(old, key)
			renewed := define(reloading, keys.Partitioned[arg, int]("item", group))
			old.set(x, v1)
			reloading.hear(old)
			_, err := renewed.Get(decorate.Reload(t.Context()), x, giving[arg](7))
			succeed(t, err)
			old.hear(reloading)
			old.lacks(x)
			got, _, err := renewed.Peek(t.Context(), x)
			succeed(t, err)
			equal(t, "what was reloaded", got, 7)
		}
	}, withRedis...)
}
