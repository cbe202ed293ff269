package decorate_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestTheLoadersContextLastsUntilItsResultIsStored(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start(decorate.LoadTimeout(time.Minute))
	var loaderCtx context.Context
	live := false
	_, err := p.items.StoreIf(func(version) bool {
		live = loaderCtx.Err() == nil
		return true
	}).Get(t.Context(), x, func(ctx context.Context, _ arg) (version, error) {
		loaderCtx = ctx
		return v1, nil
	})
	succeed(t, err)
	equal(t, "the context is live in StoreIf", live, true)
	equal(t, "the context has ended after the call", loaderCtx.Err() != nil, true)
}

func TestAReloadThatASetOvertakesLeavesItsValueWhileAnInvalidationIsPending(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	p := e.start()
	p.backend.deafen()
	p.backend.fail(opInvalidate)
	equal(t, "pending", errors.Is(p.Invalidate(t.Context(), e.entry(x)), decorate.ErrPending), true)
	_, err := p.items.Get(decorate.Reload(t.Context()), x, func(context.Context, arg) (version, error) {
		p.set(x, v2)
		return v1, nil
	})
	succeed(t, err)
	v, _, err := p.items.Peek(t.Context(), x)
	succeed(t, err)
	equal(t, "the value", v, v2)
	p.backend.fail()
}

func panicOnBackendError(_ context.Context, event decorate.Event) {
	if event.Kind == decorate.EventBackendError {
		panic("observer")
	}
}

func recovered(fn func()) (value any) {
	defer func() { value = recover() }()
	fn()
	return nil
}

func TestASetThatMissedTheBackendIsBoundedEvenIfTheObserverPanics(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	p := e.start(decorate.WithObserver(panicOnBackendError))
	p.backend.deafen()
	p.set(x, v1)
	p.backend.fail(opRead)
	equal(t, "panicked", recovered(func() { _ = p.items.Set(t.Context(), x, v2) }) != nil, true)
	p.backend.fail()
	e.clock.advance(2 * bound)
	_, found := p.items.GetLocalIf(t.Context(), x, func(version) bool { return true })
	equal(t, "memory answers after the bound", found, false)
}

// failsSecondRead fails the second entry of a batch of two.
type failsSecondRead struct{ backends.Backend }

func (b failsSecondRead) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	return append(b.Backend.Read(ctx, f, now, reads[:1]), backends.Result{Err: errBackend})
}

func TestABatchGivesUpItsLeasesIfTheObserverPanics(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	backend, err := redis.Open(e.url, redis.CommandTimeout(patience))
	succeed(t, err)
	p := e.openOn(failsSecondRead{backend}, decorate.WithObserver(panicOnBackendError))
	<-p.backend.tried
	batch := decorate.WrapBatch(define(p, e.key), func(context.Context, []arg) (map[arg]version, error) { return nil, nil })
	equal(t, "panicked", recovered(func() { _, _ = batch(t.Context(), []arg{x, sameFamily}) }) != nil, true)
	equal(t, "leases given up", p.backend.updates(backends.Waive), 1)
}

func TestGetLocalIfMakesNoKeyWithMemoryOff(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.LocalSize(0))
	keyed := false
	f := define(p, keys.Via(keys.Exact[int, int]("numbers"), func(_ context.Context, a int) (int, error) {
		keyed = true
		return a, nil
	}))
	f.GetLocalIf(t.Context(), 1, func(int) bool { return true })
	equal(t, "keyed", keyed, false)
}

func TestAContextThatALoaderKeepsNeverGetsALaterCallersValues(t *testing.T) {
	type callerKey struct{}
	cache, err := decorate.New()
	succeed(t, err)
	defer func() { succeed(t, cache.Close()) }()
	var kept []context.Context
	get := decorate.Wrap(cache, keys.Exact[int, int]("kept"), func(ctx context.Context, i int) (int, error) {
		kept = append(kept, ctx)
		return i, nil
	})
	for i := range 100 {
		_, err := get(context.WithValue(t.Context(), callerKey{}, i), i)
		succeed(t, err)
	}
	for i, ctx := range kept {
		if got := ctx.Value(callerKey{}); got != i {
			t.Errorf("the context of call %d has the value %v", i, got)
		}
	}
}
