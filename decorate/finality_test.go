package decorate_test

import (
	"context"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestLoadFromBeforeAnInvalidationIsNeitherJoinedNorStored(t *testing.T) {
	eachReach(t, func(_ *testing.T, e *env, ref keys.Ref) {
		p := e.start()
		outlive(e, p, func() { p.invalidate(ref) })
	})
}

func TestLoadFromBeforeAnotherProcessInvalidatedIsNeitherJoinedNorStored(t *testing.T) {
	eachReach(t, func(_ *testing.T, e *env, ref keys.Ref) {
		p, other := e.start(), e.open()
		if e.layering == redisOnly {
			p.backend.deafen() // with L1 off, no push is needed
		}
		outlive(e, p, func() {
			other.invalidate(ref)
			p.hear(other)
		})
	}, withRedis...)
}

// outlive has an invalidation pass two loads of v1. One ends before the next call, and one after.
func outlive(e *env, p *process, invalidate func()) {
	e.t.Helper()
	early, earlyGate := p.beginLoad(x)
	invalidate()
	late, lateGate := p.beginLoad(x)
	e.source.become(v2)
	invalidate()
	earlyGate.open()
	early.returns(v1)
	p.loads(x, v2)
	lateGate.open()
	late.returns(v1)
	p.hits(x, v2)
}

func TestLateFillIsRefusedBeforeAnyPushArrives(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.backend.deafen()
		for _, r := range e.reaches {
			old, gate := p.beginLoad(x)
			other.invalidate(r.ref)
			gate.open()
			old.returns(v1)
			p.lacks(x)
			other.lacks(x)
		}
	}, layered)
}

func TestWaitersOfAnInvalidatedLoadStillGetItsValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		for _, r := range e.reaches {
			leader, gate := p.beginLoad(x)
			first, second := p.join(x), p.join(x)
			p.invalidate(r.ref)
			gate.open()
			leader.returns(v1)
			first.returns(v1)
			second.returns(v1)
			p.lacks(x)
		}
	})
}

func TestInvalidationSparesLoadsThatItDoesNotCover(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		load, gate := p.beginLoad(sameFamily)
		for _, r := range e.reaches {
			if r.name != "family" {
				p.invalidate(r.ref)
			}
		}
		waiter := p.join(sameFamily)
		gate.open()
		load.returns(v1)
		waiter.returns(v1)
		p.hits(sameFamily, v1)
	})
}

func TestValueReadDuringASlowInvalidationDoesNotOutliveIt(t *testing.T) {
	eachReach(t, func(t *testing.T, e *env, ref keys.Ref) {
		p := e.start()
		p.backend.deafen()
		p.loads(x, v1)
		e.source.become(v2)
		gate := p.backend.pauseBefore(opInvalidate)
		invalidation := beginChange(t, func(ctx context.Context) error { return p.Invalidate(ctx, ref) })
		gate.reached()
		p.hits(x, v1)
		gate.open()
		invalidation.succeeds()
		p.loads(x, v2)
	}, layered)
}

func TestReadThatSpansAnInvalidationIsNeitherJoinedNorKept(t *testing.T) {
	eachReach(t, func(t *testing.T, e *env, ref keys.Ref) {
		p := e.start()
		p.backend.deafen()
		p.loads(x, v1)
		e.source.become(v2)

		// The read begins after Invalidate does, and is answered before the backend has deleted anything.
		deletion, answer := p.backend.pauseBefore(opInvalidate), p.backend.pauseAfter(opRead)
		invalidation := beginChange(t, func(ctx context.Context) error { return p.Invalidate(ctx, ref) })
		deletion.reached()
		old := p.begin(x)
		answer.reached()
		deletion.open()
		invalidation.succeeds()

		p.loads(x, v2)
		answer.open()
		old.returns(v1)
		p.hits(x, v2)
	}, withRedis...)
}

func TestFillThatIsUnderWayDoesNotOutliveAnInvalidation(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.backend.deafen()
		for _, r := range e.reaches {
			for _, pause := range []func(op) *gate{p.backend.pauseBefore, p.backend.pauseAfter} {
				gate := pause(opUpdate)
				old := p.begin(x)
				gate.reached()
				p.invalidate(r.ref)
				gate.open()
				old.returns(v1)
				p.lacks(x)
			}
		}
	}, withRedis...)
}

func TestLoadsThatShareALeaseAreAllInvalidated(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		other.backend.deafen()
		for _, r := range e.reaches {
			first, firstGate := p.beginLoad(x)
			second, secondGate := other.beginLoad(x)
			p.invalidate(r.ref)
			secondGate.open()
			second.returns(v1)
			firstGate.open()
			first.returns(v1)
			p.lacks(x)
			other.lacks(x)
		}
	}, withRedis...)
}

func TestUnsharedLoadsAreInvalidatedToo(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.SingleFlight(decorate.FlightOff))
		first, firstGate := p.beginLoad(x)
		second, secondGate := p.beginLoad(x)
		p.invalidate(e.entry(x))
		firstGate.open()
		secondGate.open()
		first.returns(v1)
		second.returns(v1)
		p.lacks(x)
	})
}

func TestLosingRedisDataCannotBringAnInvalidatedLoadBack(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.open()
		p.backend.deafen()
		old, gate := p.beginLoad(x)
		other.invalidate(e.all)
		e.byHand("DEL", "~1:gen:{item}")
		gate.open()
		old.returns(v1)
		e.source.become(v2)
		p.loads(x, v2)
	}, withRedis...)
}
