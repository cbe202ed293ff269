package flight_test

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/cachewrap/cachewrap/internal/flight"
)

func (l *load) acquire(t *testing.T, limit *flight.Limit) outcome {
	return spawn(t, func() error { return limit.Acquire(l.run.Context, l.run) })
}

// holder returns a load that has taken a slot.
func holder(t *testing.T, limit *flight.Limit) *load {
	t.Helper()
	l := newLoad(t.Context())
	if !limit.TryAcquire(l.run) {
		t.Fatal("no slot is free")
	}
	return l
}

func wantFull(t *testing.T, limit *flight.Limit) {
	t.Helper()
	if limit.TryAcquire(newLoad(t.Context()).run) {
		t.Fatal("a slot is free")
	}
}

func TestRunHasOneSlotHoweverOftenItAsksOrReleases(t *testing.T) {
	limit := flight.NewLimit(2)
	l := holder(t, limit)
	if !limit.TryAcquire(l.run) {
		t.Fatal("the run has lost its slot")
	}
	holder(t, limit)
	wantFull(t, limit)
	l.run.ReleaseSlot()
	l.run.ReleaseSlot()
	holder(t, limit)
	wantFull(t, limit)
}

func TestSlotsGoToWaitersInOrderAndSkipThoseWhoLeft(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := flight.NewLimit(1)
		running, a, b, c := holder(t, limit), newLoad(t.Context()), newLoad(t.Context()), newLoad(t.Context())
		first, second, third := a.acquire(t, limit), b.acquire(t, limit), c.acquire(t, limit)
		a.cancel()
		first.is(context.Canceled)
		a.run.ReleaseSlot()
		second.is(errBlocked)
		running.run.ReleaseSlot()
		second.is(nil)
		third.is(errBlocked)
		b.run.ReleaseSlot()
		third.is(nil)
		wantFull(t, limit)
	})
}

func TestNestedLoadPassesTheLimitOnlyWhenEverySlotWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := flight.NewLimit(2)
		a, b := holder(t, limit), holder(t, limit)
		unrelated := newLoad(t.Context()).acquire(t, limit)
		innerA, innerB := newLoad(a.run), newLoad(b.run)
		first := innerA.acquire(t, limit).is(errBlocked)
		second := innerB.acquire(t, limit)
		first.is(nil)
		second.is(errBlocked)
		innerA.run.ReleaseSlot()
		a.run.ReleaseSlot()
		second.is(nil)
		unrelated.is(errBlocked)
	})
}

func TestQueuedLoadIsLetInWhenTheOnlySlotJoinsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := flight.NewLimit(1)
		running, queued := holder(t, limit), newLoad(t.Context())
		unrelated, turn := newLoad(t.Context()).acquire(t, limit), queued.acquire(t, limit)
		queued.wait(t.Context(), t) // a caller that is no loader changes nothing
		turn.is(errBlocked)
		joined := queued.wait(running.run, t)
		turn.is(nil)
		queued.run.ReleaseSlot()
		queued.End()
		joined.is(nil)
		unrelated.is(errBlocked)
		running.run.ReleaseSlot()
		unrelated.is(nil)
	})
}
