package decorate_test

import (
	"context"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

func TestReloadThatALaterFailingOneOvertookLeavesNoOldValue(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start().ripen()
		gate := e.source.pause()
		first := p.under(decorate.Reload, x)
		gate.reached()
		_, err := p.items.Get(decorate.Reload(t.Context()), x, func(context.Context, arg) (version, error) { return v1, context.Canceled })
		equal(t, "the later reload's error", err, context.Canceled)
		gate.open()
		first.returns(v2)
		p.gets(x, v2)
	})
}

func TestStalledBackgroundLoadStopsHoldingUpCallers(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, gate := e.start(), e.source.pause()
		p.through(p.items.LoadInBackground(func(context.Context, arg) (version, error) { return v2, nil })).gets(x, v2)
		gate.reached()
		defer gate.open()
		healthy := func(context.Context, arg) (version, error) { return v1, nil }
		// The first caller to give up while it waits for the load shows that it has stalled.
		for patience := 10 * time.Millisecond; ; patience *= 2 {
			ctx, cancel := context.WithTimeout(t.Context(), patience)
			v, err := p.items.Get(ctx, x, healthy)
			if cancel(); err == nil {
				equal(t, "the value", v, v1)
				return
			} else if patience > 5*time.Second {
				t.Fatal("callers still wait for the stalled load")
			}
		}
	})
}

func TestOptimisticUpdateInATransactionInvalidatesWhatWasSetMeanwhile(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		ctx, end := decorate.Transaction(t.Context())
		succeed(t, decorate.Optimistic(ctx, func(context.Context) error { p.set(x, v1); return nil }, p.items.Stage(x, v2)))
		succeed(t, end())
		p.lacks(x)
	})
}

func TestGetIfCountsAsAnAccess(t *testing.T) {
	runIn(t, "memory", memoryOnly, hashPlan, func(t *testing.T, e *env) {
		p := e.start(decorate.ExpireAfterAccess(time.Minute))
		for range 20 {
			_, err := p.items.GetIf(t.Context(), x, isV1, func(ctx context.Context, a arg, _ version, _ bool) (version, error) { return e.source.load(ctx, a) })
			succeed(t, err)
			e.clock.advance(10 * time.Second)
		}
		equal(t, "loads", e.source.loads(), 1)
	})
}

func TestCallerPastItsDeadlineGetsTheStaleCopyWhileTheLinkIsDown(t *testing.T) {
	runIn(t, "layered", layered, hashPlan, func(t *testing.T, e *env) {
		p := e.start(decorate.TTL(time.Minute), decorate.StaleOnFailure(time.Hour))
		p.loads(x, v1)
		p.backend.disconnect()
		p.backend.fail(opRead)
		e.clock.advance(time.Minute)
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		v, err := p.items.Get(ctx, x, func(ctx context.Context, _ arg) (version, error) { <-ctx.Done(); return v2, ctx.Err() })
		succeed(t, err)
		equal(t, "the value", v, v1)
	})
}

func TestOptimisticUpdateThatCannotReachRedisIsNotKept(t *testing.T) {
	runIn(t, "layered", layered, hashPlan, func(t *testing.T, e *env) {
		p := e.start()
		p.backend.fail(opRead)
		succeed(t, decorate.Optimistic(t.Context(), func(context.Context) error { return nil }, p.items.Stage(x, v2)))
		p.loads(x, v1)
	})
}
