package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
)

func (l *layers) tellLocalHit(ctx context.Context, ctl *control) {
	ctl.trace(FromLocal)
	l.metrics.Observe(ctx, metrics.Event{Kind: metrics.LocalHit})
}

// countLookups notes each want as a hit or a miss, and reports whether any hit is due for a refresh.
func (f *view) countLookups(ctx context.Context, wants []want) (due bool) {
	for i := range wants {
		w, kind := &wants[i], metrics.Miss
		switch w.source {
		case FromLocal:
			kind = metrics.LocalHit
		case FromBackend:
			kind, w.due = metrics.BackendHit, f.due(w.id, w.entry)
		}
		f.metrics.Record(ctx, metrics.Event{Kind: kind})
		due = due || w.due
	}
	return due
}

// lookLocal returns the entry that memory answers with, and whether it is due for a refresh.
func (f *view) lookLocal(id string) (e *entry.Entry, due bool) {
	if e = f.local.Get(id); e == nil || !f.knows(e) {
		return nil, false
	}
	return e, f.due(id, e)
}
