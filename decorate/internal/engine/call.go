// Package engine is the call path: what a cached function does, under which policies, and in what order.
//
// Start with fetch in call.go, which takes a call through L1, flight, L2, loader and fill. Serve puts the policies
// around it. A Request is one entry that a caller asks for. The requests that the caller must get for itself become
// the items of one load, and a single call is a batch of one.
//
// The package has no type parameters; see [entry.Boxed]. It owns the state of each call, and leaves what calls share
// to the other packages under decorate/internal, all of which it may import.
package engine

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Lookup is the fast path. It returns the entry of a hit in L1 that no policy has to see, and allocates nothing for
// that. For any other call it returns a request, which needs its Arg, then Serve, and then Release.
func (v *View) Lookup(ctx context.Context, key *keytext.Packed) (*entry.Entry, *[1]Request) {
	var e *entry.Entry
	f := v.Family
	ctl, version := controlOf(ctx), f.table.StagingVersion()
	if f.l1 != nil && (ctl == nil || ctl.readsCache()) {
		e = f.l1.Find(key)
	}
	if e == nil || e.Checked && e.Failure() != "" || !version.NothingStaged() || v.policies.RefreshIf != nil {
		return v.lookUpFurther(ctx, ctl, key, e, version)
	}
	f.metrics.CountLocalHit(key.Stripe())
	if ctl != nil || f.metrics.Observer != nil {
		f.reportLocalHit(ctx, ctl)
	}
	return e, nil
}

// lookUpFurther is the rest of Lookup, for a miss or for an entry that may not do.
func (v *View) lookUpFurther(ctx context.Context, ctl *Control, key *keytext.Packed, e *entry.Entry, version inflight.StagingVersion) (*entry.Entry, *[1]Request) {
	old := e != nil && v.policies.RefreshIf != nil && v.old(e)
	if e != nil && !old && e.Failure() == "" && version.NothingStaged() {
		v.metrics.CountLocalHit(key.Stripe())
		v.reportLocalHit(ctx, ctl)
		return e, nil
	}
	requests := v.newRequest()
	r := &requests[0]
	r.id, r.entry = v.result.Packer.Keep(r.key, key), e
	r.due = old && !v.backoffs.holds(r.id, &v.cache.clock)
	v.overlayStaged(ctx, requests[:], version)
	return nil, requests
}

// Serve gives each request a value or an error. It is the order in which policies combine.
func (v *View) Serve(ctx context.Context, requests []Request, loader Loader) {
	ctl := controlOf(ctx)
	ctx, mode := ctl.untraced(ctx), v.modeOf(ctl)

	v.answerFromL1(ctx, requests)
	v.resolve(ctx, requests, loader, mode)
	if mode.ServesCached() {
		v.recordLookups(ctx, requests)
		v.refresh(ctx, requests, loader)
		v.serveStaleOnFailure(ctx, requests)
	}
	var farthest Source
	for i := range requests {
		v.fallBack(ctx, &requests[i])
		farthest = max(farthest, requests[i].source)
	}
	ctl.trace(farthest)
}

// resolve fetches the open requests and waits for their flights. It goes round again for those that have no answer
// yet, as when the leader of a flight has left.
func (v *View) resolve(ctx context.Context, requests []Request, loader Loader, mode inflight.Mode) {
	if anyOpen(requests) {
		v.l1.AwaitListener(ctx)
	}
	for anyOpen(requests) {
		if err := v.admit(ctx, mode); err != nil {
			for r := range openRequests(requests) {
				r.fail(FromLoader, err)
			}
			return
		}
		v.restoreOnDemand(ctx, requests, mode)
		ld := v.newLoad(ctx, loader, mode)
		ld.fetch(requests)
		for i := range requests {
			v.collect(ctx, &requests[i])
		}
		ld.recycle()
		v.serveStaleOnTimeout(ctx, requests, mode)
		for i := range requests {
			v.awaitFlight(ctx, &requests[i], mode)
		}
	}
}

// fetch takes the open requests from top to bottom. Each leaves with an answer, a flight to wait for, or an item that
// holds its outcome.
func (ld *load) fetch(requests []Request) {
	v, ctx := ld.view, ld.run.Context // the caller's, but quicker to use in deeply nested loaders
	defer func() {                    // also when the loader panics
		if !ld.inBackground {
			ld.finish(ctx)
		}
	}()

	var repeats flight.Repeats
	for r := range openRequests(requests) {
		it := ld.newItem(r)
		start := v.table.Begin(&it.Call, ld.run, v.canAnswerWith)
		for _, enclosing := range start.Enclosing {
			repeats.Add(enclosing, v.batch)
		}
		switch {
		case start.Hit != nil: // 1. L1 has got the entry since the fast path looked.
			v.answer(ctx, r, start.Hit, FromLocal)
		case start.Flight != nil: // 2. Flight: another call is already getting it.
			r.waitFor(start.Flight, waiting)
		default: // The call is registered, so every invalidation from here on will mark it.
			ld.add(r, it, start.Old)
		}
	}
	if repeats.Cycle {
		ld.refuseCycle()
		return
	}
	if ld.mode == inflight.BackgroundRefresh {
		ld.moveToBackground(ctx)
		if ld.leftBehind() {
			return
		}
	}

	// 3. L2 answers what it has, and gives a lease for the rest.
	ld.readL2(ctx)
	if ld.belongsInBackground() {
		ld.moveToBackground(ctx)
	}
	if ld.leftBehind() {
		return
	}

	// 4. The loader runs once for all that is left.
	ok := ld.runLoader(ctx)

	// 5. Fill writes the results to L2 under the leases. Then finish puts them in L1, and wakes the waiters.
	if ok {
		ld.fill(ctx)
	}
}

// admit lets a call go on to L2 and the loader, once the backend has had its first chance to connect.
func (f *Family) admit(ctx context.Context, mode inflight.Mode) error {
	if err := ctx.Err(); err != nil || f.l2 == nil || mode.Bypasses() {
		return err
	}
	return f.cache.link.Await(ctx)
}

// readL1 gives each request its entry in L1, if there is one. Lookup does the same for a single call.
func (v *View) readL1(ctx context.Context, requests []Request) {
	version := v.table.StagingVersion()
	if v.l1 != nil && controlOf(ctx).readsCache() {
		for i := range requests {
			r := &requests[i]
			r.entry = v.l1.Get(r.id)
			r.due = r.entry != nil && v.due(r.id, r.entry)
		}
	}
	v.overlayStaged(ctx, requests, version)
}

// overlayStaged replaces what a read of L1 has found, if values have been staged at any time since version. A loader
// sees none of them: what it made of them would be stored, in L2 too, and outlast a failure of the update.
func (v *View) overlayStaged(ctx context.Context, requests []Request, version inflight.StagingVersion) {
	if version.NothingStaged() && version == v.table.StagingVersion() || flight.Nested(ctx) || !v.modeOf(controlOf(ctx)).ServesCached() {
		return
	}
	ids := make([]string, len(requests))
	for i := range requests {
		ids[i] = requests[i].id
	}
	entries := make([]*entry.Entry, len(requests))
	v.table.Overlay(ids, entries)
	for i, e := range entries {
		if r := &requests[i]; e != r.entry {
			r.entry, r.due = e, false
		}
	}
}

func (v *View) answerFromL1(ctx context.Context, requests []Request) {
	for i := range requests {
		if r := &requests[i]; r.entry != nil && v.canAnswerWith(r.entry) {
			v.answer(ctx, r, r.entry, FromLocal)
		}
	}
}

// reportLocalHit is for a hit that has been counted.
func (f *Family) reportLocalHit(ctx context.Context, ctl *Control) {
	ctl.trace(FromLocal)
	f.metrics.Observe(ctx, metrics.Event{Kind: metrics.LocalHit})
}

// recordLookups counts each request as a hit or a miss.
func (v *View) recordLookups(ctx context.Context, requests []Request) {
	for i := range requests {
		kind := metrics.Miss
		switch requests[i].source {
		case FromLocal:
			kind = metrics.LocalHit
		case FromBackend:
			kind = metrics.BackendHit
		}
		v.metrics.Record(ctx, metrics.Event{Kind: kind})
	}
}
