package decorate_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestPoliciesCombineInTheDocumentedOrder(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		var steps []string
		step := func(name string) { steps = append(steps, name) }
		key := keys.Via(intKey, func(_ context.Context, n int) (int, error) {
			if step("key"); n < 0 {
				return 0, errSource
			}
			return n, nil
		})
		f := define(e.open(), key, decorate.StaleOnFailure(grace)).
			Fallback(func(context.Context, int, error) (int, error) { step("fallback"); return -1, nil }).
			RefreshIf(func(_ int, age time.Duration) bool { step("due"); return age >= ripe }).
			TTLFrom(func(int) time.Duration { step("ttl"); return ttl }).
			StoreIf(func(n int) bool { step("keep"); return n != 0 }).
			RememberError(errNoRow, ripe)
		check := func(ctx context.Context, loaded int, failure error, want int, wantSteps string) {
			t.Helper()
			steps = nil
			got, err := f.Get(ctx, 1, func(context.Context, int) (int, error) { step("load"); return loaded, failure })
			succeed(t, err)
			equal(t, "the steps", strings.Join(steps, " "), wantSteps)
			equal(t, "the result", got, want)
		}
		ctx := t.Context()

		_, err := f.Get(ctx, -1, func(context.Context, int) (int, error) { return 0, nil })
		failWith(t, err, errSource)
		check(ctx, 0, errSource, -1, "key load fallback")
		check(ctx, 0, nil, 0, "key load keep")
		check(ctx, 1, nil, 1, "key load keep ttl")
		check(ctx, 2, nil, 1, "key due")
		check(decorate.Bypass(ctx), 2, nil, 2, "key load")
		check(decorate.Reload(ctx), 0, errSource, -1, "key load fallback")
		check(decorate.Reload(ctx), 3, nil, 3, "key load keep ttl")
		e.clock.advance(ripe)
		check(ctx, 4, nil, 4, "key due load keep ttl")
		e.clock.advance(ripe)
		check(ctx, 0, errSource, 4, "key due load")
		e.clock.advance(ttl)
		check(ctx, 0, errSource, 4, "key load")
		check(ctx, 0, errNoRow, -1, "key load fallback")
		check(ctx, 5, nil, -1, "key fallback")
	})
}

func TestSharedLoadIsStoredByItsLeadersView(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start()
		picky := p.through(p.items.StoreIf(func(version) bool { return false }))
		for _, pair := range [][2]*process{{picky, p}, {p, picky}} {
			p.lacks(x)
			leader, gate := pair[0].beginLoad(x)
			waiter := pair[1].join(x)
			gate.open()
			leader.returns(v1)
			waiter.returns(v1)
		}
		p.hits(x, v1)
	})
}

func TestPlaceholderComesBeforeAStaleValue(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace), decorate.StaleOnTimeout(0, grace)).goStale()
		p.through(p.items.LoadInBackground(giveV2)).gets(x, v2)
	})
}

func TestLoadTimeoutEndsALoadThatWasAnsweredStale(t *testing.T) {
	inBubble(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnTimeout(time.Second, grace), decorate.LoadTimeout(3*time.Second)).goStale()
		e.source.pause()
		p.gets(x, v1)
		time.Sleep(3 * time.Second)
		e.source.become(v2)
		p.loads(x, v2)
	})
}

func TestFamilyCanUndoEveryResilienceDefault(t *testing.T) {
	inBubble(t, func(_ *testing.T, e *env) {
		p := e.open(decorate.LoadTimeout(time.Second), decorate.StaleOnFailure(grace), decorate.StaleOnTimeout(0, grace), distributed)
		p.items = define(p, e.key, decorate.LoadTimeout(0), decorate.StaleOnFailure(0), decorate.StaleOnTimeout(0, 0),
			decorate.SingleFlight(decorate.FlightLocal))
		slow, gate := p.goStale().beginLoad(x)
		time.Sleep(2 * time.Second)
		gate.open()
		slow.failsWith(errSource)
	})
}

func TestHitUnderPoliciesDoesNotAllocate(t *testing.T) {
	for _, l := range withMemory {
		for _, plan := range plans {
			e := newEnv(t, l, plan)
			p := e.start(decorate.StaleOnFailure(grace), decorate.MaxConcurrentLoads(1), decorate.WithObserver(func(context.Context, decorate.Event) {}))
			ctx, _ := decorate.Trace(t.Context())
			p.loads(x, v1)
			for name, view := range map[string]*process{"stale": p, "refresh": p.refreshing(), "background": p.refreshingBehind().remembering()} {
				get := view.items.Wrap(e.source.load)
				equal(t, "allocations with "+name, testing.AllocsPerRun(100, func() { _, _ = get(ctx, x) }), 0)
			}
			equal(t, "loads", e.source.loads(), 1)
		}
	}
}
