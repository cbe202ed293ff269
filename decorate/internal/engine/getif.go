package engine

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

const (
	// maxUselessWaits is how many loads of others a GetIf waits for before it runs its own beside them.
	maxUselessWaits = 2
	// maxUselessValues is how many values it turns down before it stops asking, since others may keep writing.
	maxUselessValues = 8
)

// GetIf refreshes the entry until usable accepts its value, or the caller's own loader has run.
func (v *View) GetIf(ctx context.Context, id string, arg entry.Boxed, usable func(entry.Boxed) bool, loader Loader) *Request {
	v = v.With(func(p *Policies) { p.RefreshIf, p.LoadInBackground = nil, false })
	ctl := controlOf(ctx)
	ctx, mode := ctl.untraced(ctx), v.modeOf(ctl)
	requests := []Request{{id: id, Arg: arg}}
	r := &requests[0]
	v.readL1(ctx, requests)
	v.answerFromL1(ctx, requests)
	v.resolve(ctx, requests, loader, mode)
	if mode.ServesCached() {
		v.recordLookups(ctx, requests)
	}
	for waits, values := 0, 1; r.source != FromLoader; values++ {
		if r.status == answered && (r.Err != nil || usable(r.Value)) {
			break
		}
		if r.source == FromFlight || r.source == FromStale {
			waits++
		}
		r.alone = r.status == failed || waits >= maxUselessWaits || !v.settings.SharesLoads
		if values == maxUselessValues {
			mode = inflight.Bypass
		} else if r.entry != nil {
			r.seen, mode = r.entry, inflight.Refresh
		}
		r.status = open
		v.resolve(ctx, requests, loader, mode)
	}
	ctl.trace(r.source)
	return r
}

// ReadsL1 reports whether a hit in L1 would answer a call with ctx. It returns the Control for LookupIf.
func (v *View) ReadsL1(ctx context.Context) (*Control, bool) {
	ctl := controlOf(ctx)
	return ctl, v.l1 != nil && v.policies.invalid == nil && v.table.StagingVersion().NothingStaged() && ctl.readsCache()
}

// LookupIf returns the value in L1 if usable accepts it, and otherwise nil.
func (v *View) LookupIf(ctx context.Context, ctl *Control, key *keytext.Packed, usable func(entry.Boxed) bool) entry.Boxed {
	value := v.result.Value(v.l1.Find(key))
	if value == nil || !usable(value) {
		return nil
	}
	v.metrics.CountLocalHit(key.Stripe())
	v.reportLocalHit(ctx, ctl)
	return value
}
