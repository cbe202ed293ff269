package decorate_test

import (
	"context"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate"
)

// inTransaction opens a scope that never ends.
func inTransaction(ctx context.Context) context.Context {
	ctx, _ = decorate.Transaction(ctx)
	return ctx
}

func TestNothingUncommittedIsCached(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		ctx, end := decorate.Transaction(t.Context())
		succeed(t, p.items.Set(ctx, sameMatch, v2))
		for _, a := range []arg{x, sameMatch, sameFamily} {
			got, err := p.items.LoadInBackground(noRow).Get(ctx, a, giveV2)
			succeed(t, err)
			equal(t, "the uncommitted row", got, v2)
		}
		if _, found, _ := p.items.Peek(ctx, x); found {
			t.Fatal("Peek read the cache inside a transaction")
		}
		p.loads(sameMatch, v1)
		succeed(t, end()) // after a rollback
		p.hits(x, v1)
		p.lacks(sameMatch)
		p.lacks(sameFamily)
	})
}

func TestInvalidationsWaitForTheEndOfATransaction(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		outside, cancel := context.WithCancel(t.Context())
		ctx, end := decorate.Transaction(outside)
		succeed(t, p.Invalidate(ctx, e.entry(x)))
		_, err := decorate.WrapWrite(p.Cache, giveV2, e.refsOf)(ctx, sameMatch)
		succeed(t, err)
		p.hits(x, v1)
		old, gate := p.beginLoad(sameMatch)

		e.source.become(v2)
		cancel()
		succeed(t, end())
		gate.open()
		old.returns(v1)
		p.loads(x, v2)
		p.loads(sameMatch, v2)
		succeed(t, end())
		p.hits(x, v2)
	})
}

func TestContextOfAnEndedTransactionIsLikeAnyOther(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		ctx, end := decorate.Transaction(t.Context())
		succeed(t, end())
		_, err := p.items.Get(ctx, x, giveV2)
		succeed(t, err)
		p.hits(x, v2)
		succeed(t, p.Invalidate(ctx, e.all))
		p.lacks(x)
	})
}

func TestInvalidationsOfAnInnerTransactionAreMadeAtBothEndsOnEveryCache(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	caches := []*process{e.start(), e.start()}
	outer, endOuter := decorate.Transaction(t.Context())
	inner, endInner := decorate.Transaction(outer)
	for _, p := range caches {
		p.loads(x, v1)
		p.loads(sameMatch, v1)
		succeed(t, p.Invalidate(inner, e.entry(x)))
	}
	succeed(t, endInner())
	for _, p := range caches {
		succeed(t, p.Invalidate(inner, e.entry(sameMatch)))
		p.loads(x, v1)
		p.hits(sameMatch, v1)
	}
	succeed(t, endOuter())
	for _, p := range caches {
		p.lacks(x)
		p.lacks(sameMatch)
	}
}

func TestTransactionTakesNoSlot(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.MaxConcurrentLoads(1))
		p.beginLoad(x)
		p.under(inTransaction, x).returns(v1)
	})
}

func TestEndOfATransactionReportsAPendingInvalidation(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start().ripen()
		p.backend.fail(opInvalidate)
		ctx, end := decorate.Transaction(t.Context())
		succeed(t, p.InvalidateAll(ctx))
		failWith(t, end(), decorate.ErrPending)
		p.loads(x, v2)
	}, withRedis...)
}

func TestTooManyInvalidationsInATransactionWidenToTheirFamily(t *testing.T) {
	p := newEnv(t, layered, stringPlan).open()
	ctx, end := decorate.Transaction(t.Context())
	for n := range 10_001 {
		succeed(t, p.Invalidate(ctx, intKey.Entry(n)))
	}
	succeed(t, end())
	scopes := p.backend.invalidated()
	equal(t, "scopes", len(scopes), 1)
	equal(t, "the reach", scopes[0].Reach, backends.WholeFamily)
}
