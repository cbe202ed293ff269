package engine

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
)

// maxReads bounds the attempts to get a lease on an entry whose value is of no use, and keeps changing.
const maxReads = 3

// readL2 ends the items that L2 answers, and those that can now join another call. The others are left with a
// lease, where one can be had.
func (ld *load) readL2(ctx context.Context) {
	v := ld.view
	if v.l2 == nil || ld.mode.Bypasses() || len(ld.items) == 0 {
		return
	}
	ld.readOrLease(ctx)
	ld.extendSliding(ctx)
	defer ld.removeEnded()
	var releases []backends.Update
	for _, it := range ld.items {
		it.ShareLease()
		switch {
		case it.Entry != nil:
			ld.end(it, inflight.Hit)
		case ld.mode == inflight.BackgroundRefresh && it.L2.Elsewhere():
			v.backoffs.pause(it.ID, v.cache.clock.Now(), false)
			ld.end(it, inflight.Abandoned)
		case ctx.Err() == nil:
			it.joined = v.table.JoinAfterRead(&it.Call)
			if it.joined != nil {
				releases = ld.appendUnusedLease(releases, it)
				ld.end(it, it.Outcome)
			}
		}
	}
	v.l2.Update(ctx, releases...)
}

// readOrLease gives each item an Entry or, if it can, a lease. L2 grants none while it has a value, so an item
// that cannot use the value reads again, and asks to replace that very one.
func (ld *load) readOrLease(ctx context.Context) {
	v, items := ld.view, make([]*item, len(ld.items)) // unlike a clone, a short one stays on the stack
	copy(items, ld.items)
	reads := make([]backends.Read, len(items))
	for i, it := range items {
		reads[i] = backends.Read{Entry: v.keys.Locate(it.ID), Mode: backends.Load}
		if ld.mode == inflight.Reload {
			reads[i].Mode = backends.Seize
		} else if it.Seen != nil {
			reads[i].Mode, reads[i].Seen = backends.Refresh, it.Seen.Token()
		}
	}
	for try := 0; try < maxReads && len(items) > 0; try++ {
		for _, it := range items {
			v.table.ClearChanged(&it.Call)
		}
		results := v.l2.Read(ctx, reads...)
		for i, it := range items { // first, so that the leases are released if an observer or a codec panics
			it.L2 = l2.StateOf(results[i])
		}
		v.l2.Report(ctx, results)
		again := 0
		for i, it := range items {
			replace := ld.takeResult(it, &results[i])
			if replace && it.L2.Lease == backends.NoLease {
				items[again], reads[again] = it, backends.Read{Entry: reads[i].Entry, Mode: backends.Refresh, Seen: it.L2.Token}
				again++
			}
		}
		items, reads = items[:again], reads[:again]
	}
}

// takeResult gives the item L2's entry, if that will do. It reports whether L2 has a value that must be replaced.
func (ld *load) takeResult(it *item, result *backends.Result) (replace bool) {
	v := ld.view
	if !result.Found {
		it.oldInL2 = false
		if it.L2.Lease != backends.NoLease && ld.mode.Refreshes() {
			it.old = nil // it has been invalidated, and the signal is on its way
		}
		return false
	}
	e, size, err := v.l2.Decode(it.ID, *result, ld.keepsTokens())
	if ld.mode == inflight.Reload {
		it.seized = &result.Value
		return false
	}
	if errors.Is(err, entry.ErrOtherVersion) {
		return false
	}
	it.old, it.oldInL2 = nil, err == nil && e.Failure() == ""
	if err != nil || v.cache.clock.Now() >= e.Deadline() || !v.canAnswerWith(e) {
		return true
	}
	if !ld.accepts(it, e) {
		if it.Seen != nil && it.oldInL2 {
			it.old = e
		}
		return true
	}
	v.setWeight(e, it.ID, size)
	it.Entry = e
	if size <= v.settings.MaxValueSize {
		it.Fill = inflight.FillL1Only
	}
	return false
}

// accepts reports whether a fresh entry from L2 spares the item its load. For a refresh it must be another value,
// and either not be due itself or be the one that the load has waited for.
func (ld *load) accepts(it *item, e *entry.Entry) bool {
	return it.L2.Lease == backends.NoLease &&
		(it.Seen == nil || e.Written != it.Seen.Written && (ld.waited > 0 || !ld.view.due(it.ID, e)))
}

// keepsTokens reports whether the load's entries may be refreshed, for which their token saves a round trip.
func (ld *load) keepsTokens() bool {
	return ld.view.policies.RefreshIf != nil || ld.loader.takesPrevious()
}

// extendSliding counts the hits in L2 as accesses.
func (ld *load) extendSliding(ctx context.Context) {
	v := ld.view
	var updates []backends.Update
	for _, it := range ld.items {
		if e := it.Entry; e != nil && e.Sliding() {
			var renew bool
			e.Expires, renew = e.Access(v.cache.clock.Now())
			if renew {
				updates = append(updates, v.l2.Extension(it.ID, e, e.Expires))
			}
		}
	}
	v.l2.Update(ctx, updates...)
}
