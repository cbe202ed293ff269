package decorate_test

import (
	"context"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/pending"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// postpone has an invalidation fail. Its replay fails too, until the probe is told otherwise.
func (p *process) postpone(refs ...keys.Ref) {
	p.env.t.Helper()
	p.backend.fail(opInvalidate)
	err := p.Invalidate(p.env.t.Context(), refs...)
	failWith(p.env.t, err, decorate.ErrPending)
	failWith(p.env.t, err, errBackend)
}

func (p *process) awaitReplay() {
	p.env.t.Helper()
	redistest.Eventually(p.env.t, "the replay", func() bool { return len(p.backend.invalidated()) > 0 })
}

// overNoop returns a process whose backend can be paused and failed inside a synctest bubble.
func overNoop(t *testing.T) *process {
	t.Helper()
	e := newEnv(t, memoryOnly, hashPlan)
	p := e.openOn(noop.New())
	p.items = define(p, e.key)
	return p
}

func TestPendingInvalidationHoldsHereAtOnceAndEverywhereAfterItsReplay(t *testing.T) {
	eachReach(t, func(_ *testing.T, e *env, ref keys.Ref) {
		p, other := e.start(), e.start()
		p.loads(x, v1)
		other.hits(x, v1)
		e.source.become(v2)
		p.postpone(ref)
		p.lacks(x) // although Redis can be read, and has v1
		p.loads(x, v2)

		p.backend.fail()
		p.awaitReplay()
		other.hear(p)
		other.gets(x, v2)
		p.gets(x, v2)
	}, withRedis...)
}

func TestInvalidationIsReplayedWhenRedisReturnsWithItsData(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		other, proxy := e.start(), e.proxied()
		p := e.start()
		p.loads(x, v1)
		other.hits(x, v1)
		proxy.Cut()
		e.source.become(v2)
		failWith(t, p.Invalidate(t.Context(), e.entry(x)), decorate.ErrPending)
		p.gets(x, v2)
		proxy.Restore()
		p.awaitReplay()
		other.eventuallyLacks(x)
		other.gets(x, v2)
		p.gets(x, v2)
	}, withRedis...)
}

func TestLoadFromBeforeAPendingInvalidationDoesNotSurviveTheReplay(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		old, gate := p.beginLoad(x)
		e.source.become(v2)
		p.postpone(e.entry(x))
		p.loads(x, v2)
		gate.open()
		old.returns(v1)
		p.gets(x, v2)
		p.backend.fail()
		p.awaitReplay()
		e.clock.advance(bound)
		p.loads(x, v2)
	}, withRedis...)
}

func TestPendingInvalidationLeavesOtherEntriesCached(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.postpone(e.entry(x))
		p.loads(sameMatch, v1)
		p.hits(sameMatch, v1)
	}, redisOnly)
}

func TestInvalidationWithAnEndedContextIsStillDelivered(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, other := e.start(), e.start(decorate.LocalSize(0))
		p.loads(x, v1)
		err := p.Invalidate(cancelled(t), e.entry(x))
		failWith(t, err, decorate.ErrPending)
		failWith(t, err, context.Canceled)
		p.lacks(x)
		p.awaitReplay()
		other.lacks(x)
	}, withRedis...)
}

func TestUndeliveredSetIsReplayedAsAnInvalidation(t *testing.T) {
	for name, failing := range map[string]op{"read": opRead, "write": opUpdate} {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p, other := e.start(), e.start()
				other.loads(x, v1)
				p.hits(x, v1)
				e.source.become(v2)
				p.backend.fail(failing, opInvalidate)
				failWith(t, p.items.Set(t.Context(), x, v2), decorate.ErrPending)
				p.backend.fail(opInvalidate)
				p.gets(x, v2)
				p.backend.fail()
				p.awaitReplay()
				other.hear(p)
				other.loads(x, v2)
			}, withRedis...)
		})
	}
}

func TestInvalidationRepeatedDuringItsReplayIsDeliveredAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := overNoop(t)
		p.postpone(hashKey.Entry(x))
		synctest.Wait()
		answer := p.backend.pauseAfter(opInvalidate)
		p.backend.fail()
		answer.reached()
		p.postpone(hashKey.Entry(x))
		p.backend.fail()
		answer.open()
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "deliveries", len(p.backend.invalidated()), 2)
	})
}

func TestReplayBacksOffButGoesAtOnceWhenTheLinkReturns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := overNoop(t)
		p.postpone(hashKey.Entry(x))
		time.Sleep(time.Minute)
		synctest.Wait()
		if n := p.backend.count(opInvalidate); n < 10 || n > 100 {
			t.Fatalf("there were %d attempts in a minute; want about one a second", n)
		}
		p.backend.restore()
		synctest.Wait()
		equal(t, "deliveries", len(p.backend.invalidated()), 1)
		attempts := p.backend.count(opInvalidate)
		time.Sleep(time.Minute)
		equal(t, "attempts after the delivery", p.backend.count(opInvalidate), attempts)
	})
}

func TestTooManyPendingInvalidationsWidenToTheirFamily(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, other := e.start(), e.open()
		numbers := counting(t, define(other, intKey), identity)
		numbers.loads(0)
		p.loads(x, v1)
		p.loads(sameMatch, v1)
		refs := []keys.Ref{e.entry(x)}
		for n := range pending.Limit + 10 {
			refs = append(refs, intKey.Entry(n))
		}
		p.postpone(refs...)
		p.hits(sameMatch, v1) // the smaller family is not widened
		p.backend.fail()
		succeed(t, p.Shutdown(t.Context()))

		scopes := p.backend.invalidated()
		equal(t, "delivered scopes", len(scopes), 2)
		equal(t, "the family is among them", slices.ContainsFunc(scopes, func(s backends.Scope) bool {
			return s.Family == "number" && s.Reach == backends.WholeFamily
		}), true)
		numbers.loads(0)
	}, redisOnly)
}
