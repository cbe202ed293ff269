package engine

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// load takes one caller's entries to L2, to one run of the loader, and back. One goroutine has it at a time.
type load struct {
	view   *View
	loader Loader
	// run is the loader's context, which the user may keep. So it is never reused, as the rest is.
	run *flight.Run
	// items are those that have not ended.
	items []*item
	mode  inflight.Mode
	// inBackground says that a background task has taken the load over. The caller may read nothing else then.
	inBackground bool
	// attended says that the caller will wait for the load, even under StaleOnTimeout.
	attended bool
	// loaderHasSlot says that the loader's own goroutine will release the concurrency slot.
	loaderHasSlot bool
	// wake is nudged when something happens to an entry, and waited is the time spent waiting for other processes.
	wake   chan struct{}
	waited time.Duration
	// checkKey is set for a background load whose key was derived from the context's values. It marks the run as
	// unreliable unless they still give that key, since what they point to can change.
	checkKey func()
	// finish calls these, unless they are nil. So the leases and the loader's context last through the fill.
	stopRenewing, cancelLoader func()

	// With these, a single call's miss allocates no item.
	first     item
	firstOnly [1]*item
}

// item is one entry's part of a load.
type item struct {
	inflight.Call
	Job
	// inBackground is as for the load, but stays false for an item that had ended by then.
	inBackground bool
	// oldInL2 says that the last read found a value in L2 that would not do.
	oldInL2 bool
	// joined is the flight to wait for, if the Outcome is Joined or Queued.
	joined *inflight.Call
	// old is the value that a refresh is to replace, or the one in L1 that a reload is to replace.
	old *entry.Entry
	// seized is the value in L2 that a reload is to replace.
	seized *backends.Value
}

func (v *View) newLoad(ctx context.Context, loader Loader, mode inflight.Mode) *load {
	ld, ok := v.spareLoads.Get().(*load)
	if !ok {
		ld = new(load)
	}
	ld.view, ld.loader, ld.mode, ld.run, ld.items = v, loader, mode, new(flight.Run), ld.firstOnly[:0]
	ld.run.Start(ctx)
	if v.settings.Distributed {
		ld.wake = make(chan struct{}, 1)
	}
	return ld
}

// recycle keeps the load for another call, unless another goroutine may still know of it. The caller has collected
// the outcomes. A new load would be over half of what a miss allocates.
func (ld *load) recycle() {
	if ld.inBackground || ld.loaderHasSlot || ld.checkKey != nil || !ld.first.Private() {
		return
	}
	spare := &ld.view.spareLoads
	*ld = load{}
	spare.Put(ld)
}

// newItem returns an item that is ready for Begin. If it is not added, the next call may return it again.
func (ld *load) newItem(r *Request) *item {
	settings, it := &ld.view.settings, &ld.first
	if len(ld.items) > 0 {
		it = new(item)
	}
	it.ID, it.Key, it.Mode, it.Batch, it.Wake = r.id, r.key, ld.mode, ld.view.batch, ld.wake
	it.Arg, it.Seen, it.QueuedAt = r.Arg, r.seen, r.queuedAt
	it.Joins = !r.alone && ld.mode != inflight.Reload && (settings.SharesLoads || ld.mode.Refreshes())
	if settings.SlowGrace > 0 {
		it.Began = new(time.Now())
	}
	return it
}

// add gets old from Begin and not from the request, whose hit may have been invalidated since.
func (ld *load) add(r *Request, it *item, old *entry.Entry) {
	r.item, it.old, ld.attended = it, old, ld.attended || r.attends
	ld.items = append(ld.items, it)
}

// end ends an item before the others. Nobody renews or releases its lease after that.
func (ld *load) end(it *item, outcome inflight.Outcome) {
	it.Outcome = outcome
	ld.view.table.End(&it.Call)
}

// refuseCycle fails a load that its own loader has asked for. Whoever has joined it is in no cycle, and tries again.
func (ld *load) refuseCycle() {
	for _, it := range ld.items {
		it.Outcome, it.Err = inflight.Canceled, FamilyError(ld.view.Name, flight.ErrCycle)
	}
}

func (ld *load) removeEnded() { ld.items = slices.DeleteFunc(ld.items, (*item).Done) }

// finish ends the items that are left, and so frees all who wait for them, here and in other processes.
func (ld *load) finish(ctx context.Context) {
	v := ld.view
	if ld.stopRenewing != nil {
		ld.stopRenewing()
	}
	if ld.cancelLoader != nil {
		ld.cancelLoader()
	}
	ld.run.Returned()
	if !ld.loaderHasSlot {
		ld.run.ReleaseSlot()
	}
	if ld.mode.Bypasses() {
		return
	}
	for _, it := range ld.items {
		if ld.mode.Refreshes() && !it.Fill.HasNewValue() && (!it.Outcome.GaveUp() || errors.Is(ctx.Err(), context.DeadlineExceeded)) {
			v.backoffs.pause(it.ID, v.cache.clock.Now(), true)
		}
		v.table.End(&it.Call)
	}
	if ld.mode == inflight.Reload {
		v.cache.invalidator.Record(ld.replacedScopes()...)
	}
	for _, it := range ld.items {
		if it.Fill == inflight.FillRejected {
			v.metrics.Record(ctx, metrics.Event{Kind: metrics.FillRefused})
		}
	}
	ld.releaseLeases(ctx)
	if ld.mode == inflight.Reload {
		ld.invalidateUnreplaced(ctx)
	}
}
