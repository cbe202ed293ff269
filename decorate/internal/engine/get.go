package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// This file has the ways to read other than a single call: batches, GetIf, GetLocalIf and Peek.

// ForBatches returns the view for a batch loader. A batch can give a remembered error only by leaving the entry
// out, so the view forgets the others.
func (v *View) ForBatches() *View {
	other := v.With(func(p *Policies) {
		p.remembered = slices.DeleteFunc(slices.Clone(p.remembered), func(r remembered) bool { return !errors.Is(p.Absent, r.err) })
	})
	other.batch = true
	return other
}

// ServeBatch returns the answer for each ID. Those that are equal have the same one.
func (v *View) ServeBatch(ctx context.Context, ids []string, arg func(i int) entry.Boxed, loader Loader) []*Request {
	requests := make([]Request, 0, len(ids))
	answers := make([]*Request, len(ids))
	byID := make(map[string]*Request, len(ids))
	for i, id := range ids {
		answers[i] = byID[id]
		if answers[i] == nil {
			requests = append(requests, Request{id: id, Arg: arg(i)})
			answers[i] = &requests[len(requests)-1]
			byID[id] = answers[i]
		}
	}
	v.readL1(ctx, requests)
	v.Serve(ctx, requests, loader)
	return answers
}

// LeavesOut reports whether a batch's result has no entry for r.
func (v *View) LeavesOut(r *Request) bool {
	means := v.policies.Absent
	return r.status == absent || r.status == answered && r.Err != nil && (errors.Is(means, r.Err) || errors.Is(r.Err, means))
}

// CanCopy reports whether r's value is neither cyclic nor too large. An entry shows that.
func (v *View) CanCopy(r *Request) bool {
	if r.entry != nil {
		return true
	}
	_, err := v.result.Measure(r.Value, entry.CopyLimit)
	return err == nil
}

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

// LookupIf returns the value in L1 if usable accepts it, and otherwise nil. id is a view of buf, which it frees.
func (v *View) LookupIf(ctx context.Context, id string, buf *keytext.Buffer, usable func(entry.Boxed) bool) entry.Boxed {
	var e *entry.Entry
	ctl := controlOf(ctx)
	if v.l1 != nil && v.table.Mark().NothingStaged() && ctl.readsCache() {
		e = v.l1.Get(id)
	}
	buf.Free()
	if e == nil || e.Failure() != "" || !usable(e.Value) {
		return nil
	}
	v.metrics.CountLocalHit(buf.Stripe())
	v.reportLocalHit(ctx, ctl)
	return e.Value
}

// Peek returns the value that either layer has, or nil.
func (v *View) Peek(ctx context.Context, id string) (entry.Boxed, error) {
	mode := v.modeOf(controlOf(ctx))
	if mode.Bypasses() {
		return nil, nil
	}
	mark := v.table.Mark()
	requests := []Request{{id: id, entry: v.l1.Peek(id)}}
	v.overlayStaged(ctx, requests, mark)
	if e := requests[0].entry; e != nil {
		return e.Value, nil
	}
	if v.l2 == nil {
		return nil, nil
	}
	if err := v.admit(ctx, mode); err != nil {
		return nil, err
	}
	if e := v.l2.Peek(ctx, id)[0].Entry; e != nil && e.Failure() == "" && v.cache.clock.Now() < e.Deadline() {
		return e.Value, nil
	}
	return nil, ctx.Err()
}
