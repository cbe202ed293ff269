package flight_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/internal/flight"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// load is a call with the run that ends it.
type load struct {
	flight.Call
	run    *flight.Run
	cancel context.CancelFunc
}

func newLoad(ctx context.Context) *load {
	ctx, cancel := context.WithCancel(ctx)
	l := &load{run: &flight.Run{}, cancel: cancel}
	l.run.Start(ctx)
	l.Begin(l.run)
	return l
}

// errBlocked is the outcome of what has not returned.
var errBlocked = errors.New("still waiting")

// outcome is that of a function on its own goroutine, in a synctest bubble.
type outcome struct {
	t   *testing.T
	err chan error
}

func spawn(t *testing.T, fn func() error) outcome {
	o := outcome{t, make(chan error, 1)}
	go func() { o.err <- fn() }()
	synctest.Wait()
	return o
}

func (o outcome) is(want error) outcome {
	o.t.Helper()
	synctest.Wait()
	got := errBlocked
	select {
	case got = <-o.err:
	default:
	}
	if !errors.Is(got, want) {
		o.t.Fatalf("got %v, want %v", got, want)
	}
	return o
}

func (l *load) wait(ctx context.Context, t *testing.T) outcome {
	return spawn(t, func() error { return l.Wait(ctx) })
}

func TestEndWakesEveryWaiterNowAndLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLoad(t.Context())
		first, second := l.wait(t.Context(), t).is(errBlocked), l.wait(t.Context(), t).is(errBlocked)
		l.End()
		first.is(nil)
		second.is(nil)
		l.cancel()
		l.wait(t.Context(), t).is(nil)
	})
}

func TestWaiterLeavesAloneWhenItsContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newLoad(t.Context())
		ctx, cancel := context.WithCancel(t.Context())
		leaving, staying := l.wait(ctx, t), l.wait(t.Context(), t)
		cancel()
		leaving.is(context.Canceled)
		staying.is(errBlocked)
	})
}

func TestCancelledLeaderAbandonsOnlyALoaderThatStillRunsForIt(t *testing.T) {
	for name, tc := range map[string]struct {
		before func(*flight.Run)
		want   error
	}{
		"running":  {func(*flight.Run) {}, flight.ErrAbandoned},
		"returned": {(*flight.Run).Returned, errBlocked},
		"detached": {func(r *flight.Run) { r.Detach(r.Context) }, errBlocked},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := newLoad(t.Context())
				waiter := l.wait(t.Context(), t)
				tc.before(l.run)
				l.cancel()
				waiter.is(tc.want)
				if got := l.Abandoned(); got != errors.Is(tc.want, flight.ErrAbandoned) {
					t.Errorf("Abandoned is %v", got)
				}
				if l.End(); errors.Is(tc.want, errBlocked) {
					waiter.is(nil)
				}
			})
		})
	}
}

func TestWaitThatClosesACycleIsRefused(t *testing.T) {
	for length := 1; length <= 4; length++ {
		synctest.Test(t, func(t *testing.T) {
			first := newLoad(t.Context())
			last := first
			for range length - 1 {
				next := newLoad(t.Context())
				next.wait(last.run, t).is(errBlocked)
				last = next
			}
			first.wait(last.run, t).is(flight.ErrCycle)
		})
	}
}

func TestCycleIsFoundThroughNestedLoaders(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		outer, other := newLoad(t.Context()), newLoad(t.Context())
		inner := newLoad(outer.run)
		outer.wait(inner.run, t).is(flight.ErrCycle)
		other.wait(inner.run, t).is(errBlocked)
		outer.wait(other.run, t).is(flight.ErrCycle)
	})
}

func TestOfTwoWaitsThatCloseACycleTogetherOneIsRefused(t *testing.T) {
	for range 200 {
		synctest.Test(t, func(t *testing.T) {
			a, b := newLoad(t.Context()), newLoad(t.Context())
			errs := make(chan error, 2)
			go func() { errs <- a.Wait(b.run) }()
			go func() { errs <- b.Wait(a.run) }()
			if err := <-errs; !errors.Is(err, flight.ErrCycle) {
				t.Fatalf("got %v, want ErrCycle", err)
			}
		})
	}
}

func TestSharedDependencyOrFinishedWaitIsNoCycle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b, shared := newLoad(t.Context()), newLoad(t.Context()), newLoad(t.Context())
		shared.wait(a.run, t).is(errBlocked)
		shared.wait(b.run, t).is(errBlocked)

		ctx, cancel := context.WithCancel(a.run)
		given := b.wait(ctx, t).is(errBlocked)
		cancel()
		given.is(context.Canceled)
		a.wait(b.run, t).is(errBlocked)
	})
}

func TestContextHoldsALoaderUpOnlyWhileThatRunsForIt(t *testing.T) {
	outer := newLoad(t.Context())
	inner, background := newLoad(outer.run), newLoad(outer.run)
	detached := background.run.Detach(outer.run)
	check := func(what string, ctx context.Context, l *load, nested, encloses bool) {
		t.Helper()
		var inner flight.Run
		inner.Start(ctx)
		if flight.Nested(ctx) != nested || inner.Inside(&l.Call) != encloses {
			t.Errorf("%s: Nested is %v and Inside %v; want %v and %v", what, flight.Nested(ctx), inner.Inside(&l.Call), nested, encloses)
		}
	}
	check("a plain context", t.Context(), outer, false, false)
	check("an inner loader", inner.run, outer, true, true)
	check("an outer loader", outer.run, inner, true, false)
	check("a detached context", detached, outer, false, false)
	check("a detached loader, for its starter", background.run.Enter(detached), outer, true, false)
	check("a detached loader, for itself", background.run.Enter(detached), background, true, true)
	inner.run.Returned()
	check("a returned loader, for itself", inner.run, inner, true, false)
	check("a returned loader, for its caller", inner.run, outer, true, true)
	outer.run.Returned()
	check("two returned loaders", inner.run, outer, false, false)
}

func TestRunKeepsTheValuesOfItsContext(t *testing.T) {
	type key struct{}
	if got := newLoad(context.WithValue(t.Context(), key{}, 1)).run.Value(key{}); got != 1 {
		t.Errorf("got %v, want 1", got)
	}
}
