package engine

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
)

// fill turns the loader's answers into the items' outcomes and entries, and writes those to L2.
func (ld *load) fill(ctx context.Context) {
	v := ld.view
	ld.run.Returned()
	op := backends.Fill
	if ld.mode == inflight.Reload {
		op = backends.Publish
	}
	var calls []*inflight.Call
	var updates []backends.Update
	var outdated []*item
	for _, it := range ld.items {
		if ld.mode.Bypasses() {
			it.Outcome = it.loaderOutcome()
			continue
		}
		value, refusal := ld.makeEntry(it)
		if refusal == nil {
			v.backoffs.clear(it.ID)
			if it.L2.MayWrite() {
				calls, updates = append(calls, &it.Call), append(updates, v.l2.NewUpdate(op, it.ID, it.L2.Token, value))
			}
			continue
		}
		if ld.outdates(it, refusal) {
			outdated = append(outdated, it)
		}
		if !byPolicy(refusal) && !errors.Is(refusal, errAbsent) {
			v.reportUnstored(ctx, refusal)
		}
	}
	if ld.mode == inflight.Reload {
		ld.publish(ctx, calls, updates)
	} else {
		v.writeL2(ctx, calls, updates, ld.keepsTokens())
	}
	ld.removeOutdated(ctx, outdated)
}

func (f *Family) reportUnstored(ctx context.Context, cause error) {
	f.logger.Warn("a result was returned but not stored", zap.Error(cause))
	f.metrics.Record(ctx, metrics.Event{Kind: metrics.Unstored, Err: cause})
}

func (it *item) loaderOutcome() inflight.Outcome {
	switch {
	case it.Err != nil:
		return inflight.Failed
	case it.Absent:
		return inflight.Absent
	}
	return inflight.Loaded
}

// makeEntry gives the item its Entry, Fill and Outcome. It returns the entry's encoding if the item may write to
// L2, or else why the entry may not be stored.
func (ld *load) makeEntry(it *item) (value backends.Value, refusal error) {
	v, outcome := ld.view, it.loaderOutcome()
	var e *entry.Entry
	switch outcome {
	case inflight.Failed:
		e = v.newFailure(it.ID, it.Err)
	case inflight.Absent:
		e = v.newFailure(it.ID, v.policies.Absent)
		if e == nil {
			refusal = errAbsent
		}
	default:
		it.LoadedAt = v.cache.clock.Time()
		e, refusal = v.newEntry(it.ID, it.Key, it.Value, it.LoadedAt, 0)
		if e == nil {
			outcome = inflight.Unshareable
		}
	}
	if refusal == nil && it.L2.MayWrite() {
		value, refusal = v.codec.Encode(it.ID, e)
		if refusal != nil && !errors.Is(refusal, entry.ErrTooLarge) {
			it.Fill = inflight.FillL1Only // L1 can do without an encoding
		}
	}
	if refusal == nil {
		it.Fill = inflight.FillPending
	}
	it.Entry, it.Outcome = e, outcome
	return value, refusal
}

// outdates reports, for a result that is not stored, whether a cached value must be invalidated. The source has given
// another answer, so the old one must not be served again, unless StoreIf has turned its replacement down.
func (ld *load) outdates(it *item, refusal error) bool {
	if ld.mode.Replaces() {
		return !errors.Is(refusal, errUnwanted)
	}
	return it.oldInL2 || ld.view.codec.Grace > 0 && ld.view.l1.Holds(it.ID)
}

// removeOutdated invalidates the values that the items' results contradict. It spares an entry that has been set or
// invalidated since its load began, where it would remove a newer value. A renewal of the lease shows that in L2.
func (ld *load) removeOutdated(ctx context.Context, items []*item) {
	if len(items) == 0 {
		return
	}
	v := ld.view
	var renewals []backends.Update
	for _, it := range items {
		if it.L2.MayWrite() {
			renewals = append(renewals, ld.leaseUpdate(backends.Renew, it))
		}
	}
	outcomes := v.l2.Update(ctx, renewals...)
	var scopes []backends.Scope
	var unsure []*item
	for _, it := range items {
		var overtaken bool
		if it.L2.MayWrite() {
			overtaken, outcomes = outcomes[0].Err == nil && !outcomes[0].Applied, outcomes[1:]
		} else {
			overtaken = v.table.Fenced(&it.Call) && (v.l2 == nil || v.l1.Peek(it.ID) != nil)
		}
		if !overtaken {
			scopes = append(scopes, v.keys.Scope(it.ID))
		} else if ld.mode == inflight.Reload {
			unsure = append(unsure, it)
		}
	}
	scopes = append(scopes, v.unreplaced(ctx, unsure)...)
	_ = v.cache.invalidator.InvalidateNow(ctx, scopes) // a failure is replayed, and no concern of this caller
}

// writeL2 makes one update for each call, which ends its lease. This is where a late fill is refused in L2:
//
//  1. A call misses in L2, which gives it a lease with a token.
//  2. It loads the old value.
//  3. Any process changes the source and invalidates the entry, which removes the token.
//  4. The call writes under its token. The backend does not apply that, and the entry stays out of L1 too.
//
// Package inflight has the same race for L1.
func (f *Family) writeL2(ctx context.Context, calls []*inflight.Call, updates []backends.Update, keepTokens bool) {
	if len(calls) == 0 {
		return
	}
	for _, c := range calls {
		f.table.ClearChanged(c)
	}
	for i, outcome := range f.l2.Update(ctx, updates...) {
		c := calls[i]
		c.L2.Lease, c.L2.Err = backends.NoLease, outcome.Err
		if keepTokens || !c.Entry.FitsInSet {
			c.Entry.SetToken(outcome.Token)
		}
		if outcome.Applied {
			c.Fill = inflight.FillWritten
		} else if outcome.Err == nil {
			c.Fill = inflight.FillRejected
		}
	}
}
