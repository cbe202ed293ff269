package engine

import (
	"context"
	"errors"
	"slices"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// ForBatches returns the view for a batch loader. A batch can give a remembered error only by leaving the entry
// out, so the view forgets the others.
func (v *View) ForBatches() *View {
	other := v.With(func(p *Policies) {
		p.remembered = slices.DeleteFunc(slices.Clone(p.remembered), func(r remembered) bool { return !errors.Is(p.Absent, r.err) })
	})
	other.batch = true
	return other
}

// ServeBatch returns the answer for each ID. Equal IDs share one request.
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

// CanCopy reports whether r's value is neither cyclic nor too large. If r has an entry, it has been copied once.
func (v *View) CanCopy(r *Request) bool {
	if r.entry != nil {
		return true
	}
	_, err := v.result.Measure(r.Value, entry.CopyLimit)
	return err == nil
}
