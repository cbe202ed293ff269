package decorate_test

import (
	"context"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// ripen has p load v1, and leaves that due for a refresh to v2.
func (p *process) ripen() *process {
	p.env.t.Helper()
	p.loads(x, v1)
	p.env.clock.advance(ripe)
	p.env.source.become(v2)
	return p
}

func (p *process) refreshing() *process { return p.through(p.items.RefreshIf(isRipe)) }

func (p *process) refreshingBehind() *process {
	return p.through(p.items.RefreshInBackgroundIf(isRipe))
}

func TestRefreshWaitsForANewValueOnceTheOldOneIsDue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		plain := e.start()
		p := plain.refreshing()
		p.loads(x, v1)
		e.source.become(v2)
		e.clock.advance(ripe - time.Nanosecond)
		p.hits(x, v1)
		e.clock.advance(time.Nanosecond)
		plain.hits(x, v1)
		p.loads(x, v2)
		p.hits(x, v2)
		e.clock.advance(ttl - time.Second) // the refresh began a new TTL
		plain.hits(x, v2)
	})
}

func TestRefreshCanDependOnTheValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1) // under a plan of sets this has no age
		e.source.become(v2)
		p = p.through(p.items.RefreshIf(func(v version, _ time.Duration) bool { return v == v1 }))
		p.loads(x, v2)
		p.hits(x, v2)
	})
}

func TestAgeCountsFromTheLoadInWhicheverProcess(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		e.start().refreshing().loads(x, v1)
		e.clock.advance(7 * time.Second)
		p := e.start()
		var ages []time.Duration
		p = p.through(p.items.RefreshIf(func(_ version, age time.Duration) bool {
			ages = append(ages, age)
			return false
		}))
		p.hits(x, v1)
		e.clock.advance(time.Second)
		p.hits(x, v1)
		equal(t, "the ages", fmt.Sprint(ages), "[7s 8s]")
	}, withRedis...)
}

func TestRefreshTakesWhatAnotherProcessHasRefreshed(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start().refreshing(), e.start().refreshing()
		p.backend.deafen()
		p.ripen()
		other.loads(x, v2)
		p.hits(x, v2)
	}, withRedis...)
}

func TestCallersShareOneRefreshInEveryFlightMode(t *testing.T) {
	for _, mode := range []decorate.FlightMode{decorate.FlightOff, decorate.FlightLocal} {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				plain := e.start(decorate.SingleFlight(mode))
				p := plain.refreshing().ripen()
				leader, gate := p.beginLoad(x)
				waiters := p.joinAll(x, 3)
				plain.hits(x, v1)
				plain.refreshingBehind().hits(x, v1)
				gate.open()
				for _, c := range append(waiters, leader) {
					c.returns(v2)
				}
				equal(t, "loads", e.source.loads(), 2)
			})
		})
	}
}

func TestSlowBackgroundRefreshRunsOnceAndIsStored(t *testing.T) {
	eachPlan(t, bubbled(func(t *testing.T, e *env) {
		p, gate := e.start().refreshingBehind().ripen(), e.source.pause()
		p.gets(x, v1)
		gate.reached()
		for range 3 {
			e.clock.advance(ripe)
			p.hits(x, v1)
		}
		gate.open()
		p.comesToHold(x, v2)
		p.hits(x, v2)
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "loads", e.source.loads(), 2)
	}))
}

func TestOneProcessRefreshesInTheBackgroundAtATime(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, gate := e.start().refreshingBehind().ripen(), e.source.pause()
		p.gets(x, v1)
		gate.reached()
		other := e.start().refreshingBehind()
		other.gets(x, v1)
		succeed(t, other.Shutdown(t.Context()))
		gate.open()
		p.comesToHold(x, v2)
		equal(t, "loads", e.source.loads(), 2)
	}, withRedis...)
}

// Memory loses an exact entry whenever another process touches its lease, so this is the rule for a hot key.
func TestValueThatOnlyRedisHasIsAHitWhileItIsBeingReplaced(t *testing.T) {
	replacements := map[string]func(*process){
		"refresh": func(p *process) { p.refreshingBehind().gets(x, v1) },
		"reload":  func(p *process) { p.under(decorate.Reload, x) },
	}
	for name, replace := range replacements {
		t.Run(name, func(t *testing.T) {
			e := newEnv(t, layered, stringPlan)
			p, gate := e.start().ripen(), e.source.pause()
			p.backend.deafen()
			replace(p)
			gate.reached()
			p.backend.cache.Changed(e.namespace + ":" + e.storedAs)
			p.begin(x).returns(v1)
			gate.open()
			p.comesToHold(x, v2)
		})
	}
}

func TestSlowReadOfTheOldValueDoesNotUndoARefresh(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	p := e.start().ripen()
	p.backend.deafen()
	refresh, load := p.refreshing().beginLoad(x)
	p.backend.cache.Changed(e.namespace + ":" + e.storedAs)
	answer := p.backend.pauseAfter(opRead)
	slow := p.begin(x)
	answer.reached()
	load.open()
	refresh.returns(v2)
	answer.open()
	slow.returns(v1)
	p.hits(x, v2)
}

func TestEntryThatExpiresDuringItsRefreshWaitsForThat(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, gate := e.start(decorate.StaleOnFailure(grace)).refreshingBehind().ripen(), e.source.pause()
		p.gets(x, v1)
		gate.reached()
		e.clock.advance(ttl)
		waiter := p.join(x)
		gate.open()
		waiter.returns(v2)
		equal(t, "loads", e.source.loads(), 2)
	})
}

func TestFailedRefreshReturnsThePreviousValueAndBacksOff(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start().refreshing().ripen()
		e.source.fail()
		for pause := 250 * time.Millisecond; pause < 2*time.Minute; pause *= 2 {
			p.loads(x, v1)
			e.clock.advance(min(pause, 30*time.Second) - time.Nanosecond)
			p.hits(x, v1)
			e.clock.advance(time.Nanosecond)
		}
		e.source.become(v2)
		p.loads(x, v2)

		e.clock.advance(ripe)
		e.source.fail()
		p.loads(x, v2)
		e.clock.advance(250 * time.Millisecond) // the success has reset the pause
		p.loads(x, v2)
	})
}

func TestFailedBackgroundRefreshKeepsTheValueAndBacksOff(t *testing.T) {
	eachPlan(t, bubbled(func(t *testing.T, e *env) {
		p := e.start().refreshingBehind().ripen()
		e.source.fail()
		p.gets(x, v1)
		p.endsInVain(1)
		e.source.become(v2)
		p.gets(x, v1)
		e.clock.advance(250 * time.Millisecond)
		p.gets(x, v1)
		p.comesToHold(x, v2)
		equal(t, "loads", e.source.loads(), 3)
	}))
}

func TestRefreshThatOutlastsItsCallerGivesThePreviousValueAndBacksOff(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start().refreshing().ripen()
		got, err := p.outlastedBy(x)
		succeed(t, err)
		equal(t, "the result", got, v1)
		p.hits(x, v1)
	})
}

func TestRefreshThatFailsTogetherWithRedisGivesThePreviousValue(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start().refreshing().ripen()
		e.source.fail()
		refresh, gate := p.beginLoad(x)
		p.backend.fail(opRead, opUpdate)
		gate.open()
		refresh.returns(v1)
	}, withRedis...)
}

func TestWaiterTakesOverFromACancelledRefresh(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start().refreshing().ripen()
		leader, _ := p.beginLoad(x)
		waiter := p.join(x)
		leader.cancel()
		leader.failsWith(context.Canceled)
		waiter.returns(v2)
	})
}

func TestFailedRefreshDoesNotReturnWhatHasGoneMeanwhile(t *testing.T) {
	endings := map[string]func(*process){
		"invalidated": func(p *process) { p.invalidate(p.env.entry(x)) },
		"expired":     func(p *process) { p.env.clock.advance(ttl) },
		"pending": func(p *process) {
			if p.backend != nil {
				p.backend.fail(opInvalidate)
			}
			_ = p.Invalidate(p.env.t.Context(), p.env.all)
		},
	}
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(_ *testing.T, e *env) {
				p := e.start().refreshing().ripen()
				e.source.fail()
				refresh, gate := p.beginLoad(x)
				end(p)
				gate.open()
				refresh.failsWith(errSource)
			})
		})
	}
}

func TestRefreshFromBeforeAnInvalidationIsNeitherJoinedNorStored(t *testing.T) {
	eachReach(t, func(_ *testing.T, e *env, ref keys.Ref) {
		p := e.start().refreshing().ripen()
		old, gate := p.beginLoad(x)
		e.source.become(v1)
		p.invalidate(ref)
		p.loads(x, v1)
		gate.open()
		old.returns(v2)
		p.hits(x, v1)
	})
}

// previousIn makes a call that must load v, and returns what its loader got as the previous value.
func (p *process) previousIn(ctx context.Context, v version) string {
	p.env.t.Helper()
	seen := "no load"
	got, err := p.items.WrapWithPrevious(func(_ context.Context, _ arg, previous version, ok bool) (version, error) {
		if seen = "none"; ok {
			seen = previous.String()
		}
		return v, nil
	})(ctx, x)
	succeed(p.env.t, err)
	equal(p.env.t, "the result", got, v)
	return seen
}

func TestLoaderGetsThePreviousValueOnlyForARefresh(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, ctx := e.start(decorate.StaleOnFailure(grace)).refreshing(), t.Context()
		equal(t, "on a miss", p.previousIn(ctx, v1), "none")
		e.clock.advance(ripe)
		equal(t, "on a refresh", p.previousIn(ctx, v2), "v1")
		e.clock.advance(ripe)
		equal(t, "on a bypass", p.previousIn(decorate.Bypass(ctx), v1), "none")
		equal(t, "on a reload", p.previousIn(decorate.Reload(ctx), v1), "none")
		e.clock.advance(ttl)
		equal(t, "after expiry", p.previousIn(ctx, v2), "none")
		p.invalidate(e.all)
		equal(t, "after an invalidation", p.previousIn(ctx, v1), "none")
	})
}

func TestValueInvalidatedElsewhereIsNotThePreviousOneBeforeAnyPushArrives(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start().refreshing().ripen()
		p.backend.deafen()
		e.start().invalidate(e.entry(x))
		equal(t, "the previous value", p.previousIn(t.Context(), v2), "none")
	}, withRedis...)
}

func TestLoaderMayChangeThePreviousValue(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f := define(e.open(), keys.Exact[int, []int]("list")).RefreshIf(func([]int, time.Duration) bool { return true })
		succeed(t, f.Set(t.Context(), 1, []int{1}))
		got, err := f.GetWithPrevious(t.Context(), 1, func(_ context.Context, _ int, previous []int, _ bool) ([]int, error) {
			previous[0] = 2
			return nil, errSource
		})
		succeed(t, err)
		equal(t, "the cached value", got[0], 1)
	})
}

func TestRefreshesBackOffForABoundedNumberOfEntries(t *testing.T) {
	const most = 10_000
	inBubble(t, func(t *testing.T, e *env) {
		f := define(e.open(), intKey, decorate.LocalSize(2*most)).RefreshIf(func(int, time.Duration) bool { return true })
		get := f.Wrap(func(context.Context, int) (int, error) { return 0, errSource })
		for n := range most + 1 {
			succeed(t, f.Set(t.Context(), n, n))
		}
		for n := range 2 * (most + 1) {
			_, err := get(t.Context(), n%(most+1))
			succeed(t, err)
		}
		synctest.Wait()
		if again := f.Stats().Loads - (most + 1); again == 0 || again > most/10 {
			t.Fatalf("%d entries were tried again at once; want the few whose pause was forgotten", again)
		}
	})
}
