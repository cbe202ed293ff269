package decorate_test

import (
	"context"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

func TestBypassNeitherReadsNorFillsNorShares(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		running, gate := p.beginLoad(sameMatch)
		e.source.become(v2)
		for _, a := range []arg{x, sameMatch, sameFamily} {
			p.under(decorate.Bypass, a).returns(v2)
		}
		gate.open()
		running.returns(v1)
		p.hits(x, v1)
		p.lacks(sameFamily)

		gate = e.source.pause()
		p.under(decorate.Bypass, sameFamily)
		gate.reached()
		p.loads(sameFamily, v2)
		equal(t, "misses", p.items.Stats().Misses, 3)
	})
}

func TestCallsThatSkipTheCacheLoadUnderFlightDistributed(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start(distributed)
		p.under(decorate.Bypass, x).returns(v1)
		p.under(inTransaction, x).returns(v1)
		equal(t, "reads", p.backend.count(opRead), 0)
		e.start(distributed, decorate.Disabled()).begin(x).returns(v1)
		succeed(t, p.Close())
		p.begin(x).returns(v1)
	}, withRedis...)
}

func TestReloadReplacesTheValueEverywhere(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		other := p
		if e.layering != memoryOnly {
			other = e.start()
		}
		other.hits(x, v1)
		e.source.become(v2)
		gate := e.source.pause()
		reload := p.under(decorate.Reload, x)
		gate.reached()
		p.hits(x, v1)
		gate.open()
		reload.returns(v2)
		p.hits(x, v2)
		if other != p {
			other.hear(p)
		}
		other.hits(x, v2)
	})
}

func TestFailedReloadGivesItsErrorAndLeavesTheValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace))
		p.loads(x, v1)
		e.source.fail()
		p.under(decorate.Reload, x).failsWith(errSource)
		p.hits(x, v1)
	})
}

func TestLoadFromBeforeAReloadIsNotJoinedAndCannotOverwriteIt(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		other := p
		if e.layering != memoryOnly {
			other = e.start()
		}
		here, hereGate := p.beginLoad(x)
		there, thereGate := other.beginLoad(sameMatch)
		e.source.become(v2)
		p.under(decorate.Reload, x).returns(v2)
		p.under(decorate.Reload, sameMatch).returns(v2)
		hereGate.open()
		thereGate.open()
		here.returns(v1)
		there.returns(v1)
		p.hits(x, v2)
		other.hits(sameMatch, v2)
	})
}

func TestReloadFromBeforeAnInvalidationIsNotStored(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, gate := e.start(), e.source.pause()
		reload := p.under(decorate.Reload, x)
		gate.reached()
		p.invalidate(e.all)
		gate.open()
		reload.returns(v1)
		p.lacks(x)
	})
}

func TestReloadThatIsNotStoredLeavesTheValueOnlyIfStoreIfRefusedIt(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start().ripen()
		p.through(p.items.StoreIf(isV1)).under(decorate.Reload, x).returns(v2)
		p.hits(x, v1)
		p.through(p.items.TTLFrom(func(version) time.Duration { return 0 })).under(decorate.Reload, x).returns(v2)
		p.lacks(x)
	})
}

func TestReloadThatCannotReachRedisIsReplayedAsAnInvalidation(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p, other := e.start().ripen(), e.start()
		p.backend.fail(opRead, opUpdate, opInvalidate)
		p.under(decorate.Reload, x).returns(v2)
		p.gets(x, v2)
		p.backend.restore()
		other.eventuallyLacks(x)
	}, withRedis...)
}

func TestBypassAndReloadReachTheCallsOfALoader(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start().ripen()
		outer := p.items.Wrap(func(ctx context.Context, _ arg) (version, error) { return p.items.Get(ctx, x, e.source.load) })
		for _, mark := range []func(context.Context) context.Context{decorate.Bypass, decorate.Reload} {
			p.hits(x, v1)
			begin(t, func(ctx context.Context) (version, error) { return outer(mark(ctx), sameFamily) }).returns(v2)
		}
		p.hits(x, v2)
	})
}

func TestBypassKeepsLimitsTimeoutsAndFallbacksAndNothingElse(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p := e.start(decorate.MaxConcurrentLoads(1), decorate.LoadTimeout(time.Second), decorate.StaleOnFailure(grace)).goStale()
		p.under(decorate.Bypass, x).failsWith(errSource)
		p.through(p.items.LoadInBackground(giveV2)).under(decorate.Bypass, x).failsWith(errSource)
		p.through(p.items.Fallback(fallBackToV2)).under(decorate.Bypass, x).returns(v2)

		gate := e.source.pause()
		p.beginWith(sameFamily, e.source.stubborn)
		gate.reached()
		before := e.source.loads()
		p.under(decorate.Bypass, x).failsWith(context.DeadlineExceeded)
		equal(t, "loads without a slot", e.source.loads(), before)
	})
}
