package decorate_test

import (
	"context"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// goStale has p load v1, lets that expire, and breaks the source.
func (p *process) goStale() *process {
	p.env.t.Helper()
	p.loads(x, v1)
	p.env.clock.advance(ttl)
	p.env.source.fail()
	return p
}

func TestStaleValueIsServedOnlyOnFailureAndWithinItsGrace(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace)).goStale()
		p.lacks(x)
		p.answeredBy(decorate.FromStale, x, v1)
		e.clock.advance(grace - time.Minute) // a lease resets Redis's expiry to what is left, in real time
		p.loads(x, v1)
		e.clock.advance(time.Minute)
		p.errs(x, errSource, 1)

		e.source.become(v1)
		p.goStale()
		e.source.become(v2)
		p.loads(x, v2)
		p.hits(x, v2)
	})
}

func TestStaleValueIsKeptInRedisForOtherProcesses(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		e.start(decorate.StaleOnFailure(grace)).goStale()
		e.start(decorate.StaleOnFailure(grace)).answeredBy(decorate.FromStale, x, v1)
		e.start().errs(x, errSource, 1)
	}, withRedis...)
}

func TestAllWhoWaitForAFailedLoadGetTheirOwnStaleCopy(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f, gate := define(e.open(), keys.Exact[int, []int]("list"), decorate.StaleOnFailure(grace)), newGate(t)
		succeed(t, f.Set(t.Context(), 1, []int{1}))
		e.clock.advance(ttl)
		get := func(ctx context.Context) ([]int, error) {
			return f.Get(ctx, 1, func(ctx context.Context, _ int) ([]int, error) {
				_ = gate.pass(ctx)
				return nil, errSource
			})
		}
		leader := begin(t, get)
		gate.reached()
		waiter := begin(t, get).waiting()
		gate.open()
		leader.succeeds()[0] = 2
		equal(t, "the waiter's value", waiter.succeeds()[0], 1)
		equal(t, "stale values served", f.Stats().StaleServed, 2)
	})
}

func TestInvalidatedValueIsNeverServedStale(t *testing.T) {
	eachReach(t, func(_ *testing.T, e *env, ref keys.Ref) {
		p := e.start(decorate.StaleOnFailure(grace)).goStale()
		during, gate := p.beginLoad(x)
		p.invalidate(ref)
		p.errs(x, errSource, 1)
		gate.open()
		during.failsWith(errSource)
	})
}

func TestValueThatAnotherProcessInvalidatedIsNeverServedStale(t *testing.T) {
	eachReach(t, func(_ *testing.T, e *env, ref keys.Ref) {
		p, other := e.start(decorate.StaleOnFailure(grace)).goStale(), e.start()
		other.invalidate(ref)
		p.hear(other)
		p.errs(x, errSource, 1)
		p.backend.cut()
		p.errs(x, errSource, 1)
	}, withRedis...)
}

func TestValueWithAPendingInvalidationIsNeverServedStale(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace)).goStale()
		p.backend.disconnect()
		p.backend.fail(opInvalidate)
		failWith(t, p.Invalidate(t.Context(), e.entry(x)), decorate.ErrPending)
		p.errs(x, errSource, 1)
	}, withRedis...)
}

func TestMemoryServesStaleThroughAnOutageButNotPastItsEnd(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(decorate.StaleOnFailure(grace)), e.start()
		p.loads(sameFamily, v1)
		p.goStale()
		p.backend.cut()
		p.answeredBy(decorate.FromStale, x, v1)
		other.invalidate(e.entry(x))
		p.backend.restore()
		p.errs(x, errSource, 1)
		p.answeredBy(decorate.FromStale, sameFamily, v1) // Redis has kept this one
	}, layered)
}

func TestUntrustedValueIsNoHitAndServedOnlyIfRedisCannotSay(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace))
		p.loads(x, v1)
		p.backend.cut()
		e.source.fail()
		p.answeredBy(decorate.FromStale, x, v1)
		e.start().invalidate(e.entry(x))
		p.backend.fail() // commands work again, and pushes do not
		p.errs(x, errSource, 1)
	}, layered)
}

func TestValueLoadedDuringAnOutageCanBeServedStale(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	p := e.start(decorate.StaleOnFailure(grace))
	p.backend.cut()
	p.loads(x, v1)
	e.source.fail()
	e.clock.advance(bound)
	p.answeredBy(decorate.FromStale, x, v1)
	e.clock.advance(ttl + grace - bound)
	p.errs(x, errSource, 1)
}

func TestStaleValueAnswersATimeoutButNotACancellation(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace))
		p.set(x, v2)
		e.clock.advance(ttl)
		leaving, _ := p.beginLoad(x)
		leaving.cancel()
		leaving.failsWith(context.Canceled)

		p = e.start(decorate.StaleOnFailure(grace), decorate.LoadTimeout(brief))
		p.set(x, v2)
		e.clock.advance(ttl)
		e.source.pause()
		p.answeredBy(decorate.FromStale, x, v2)
	})
}

func TestCallerPastItsOwnDeadlineGetsWhatMemoryHas(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		got, err := e.start(decorate.StaleOnFailure(grace)).goStale().outlastedBy(x)
		succeed(t, err)
		equal(t, "the result", got, v1)
	}, withMemory...)
}

func TestSlowLoadIsAnsweredStaleAndStoredWhenItEnds(t *testing.T) {
	eachPlan(t, bubbled(func(t *testing.T, e *env) {
		p := e.start(decorate.StaleOnTimeout(brief, grace)).goStale()
		e.source.become(v2)
		gate := e.source.pause()
		p.answeredBy(decorate.FromStale, x, v1)
		p.answeredBy(decorate.FromStale, x, v1)
		gate.open()
		p.comesToHold(x, v2)
		equal(t, "loads", e.source.loads(), 2)
	}))
}

func TestSlownessCountsFromTheStartOfTheLoad(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p := e.start(decorate.StaleOnTimeout(time.Second, grace)).goStale()
		e.source.pause()
		start := time.Now()
		first := p.begin(x)
		time.Sleep(time.Second / 2)
		p.gets(x, v1)
		first.returns(v1)
		p.gets(x, v1)
		equal(t, "the time taken by all three", time.Since(start), time.Second)
	})
}

func TestLoadThatIsNotSlowGivesItsOwnOutcome(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnTimeout(time.Hour, grace)).goStale()
		p.errs(x, errSource, 1)
		e.source.become(v2)
		p.answeredBy(decorate.FromLoader, x, v2)
		p.hits(x, v2)
	})
}

func TestSlowLoadIsWaitedForWhenNothingStaleMayBeServed(t *testing.T) {
	endings := map[string]func(*process){
		"invalidated":    func(p *process) { p.invalidate(p.env.entry(x)) },
		"past its grace": func(p *process) { p.env.clock.advance(grace) },
	}
	for name, end := range endings {
		t.Run(name, func(t *testing.T) {
			inBubble(t, func(_ *testing.T, e *env) {
				p := e.start(decorate.StaleOnTimeout(time.Second, grace), decorate.StaleOnFailure(2*grace)).goStale()
				e.source.become(v2)
				slow, gate := p.beginLoad(x)
				end(p)
				time.Sleep(2 * time.Second)
				gate.open()
				slow.returns(v2)
			})
		})
	}
}

func TestSlowRefreshIsAnsweredWithThePreviousValue(t *testing.T) {
	eachLayering(t, bubbled(func(_ *testing.T, e *env) {
		p, gate := e.start(decorate.StaleOnTimeout(brief, grace)).refreshing().ripen(), e.source.pause()
		p.answeredBy(e.nearest(), x, v1)
		gate.open()
		p.comesToHold(x, v2)
	}))
}
