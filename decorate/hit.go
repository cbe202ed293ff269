package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// lookLocal returns the entry that memory answers with, and whether it is due for a refresh. id may be a view
// of a keytext.Buffer.
func (f *view) lookLocal(id string) (e *entry.Entry, due bool) {
	e, _ = f.local.entries.Get(id)
	return f.vet(id, e)
}

// vet is lookLocal for what memory holds, which may be nil.
func (f *view) vet(id string, e *entry.Entry) (_ *entry.Entry, due bool) {
	if e == nil || !f.local.stands(e) {
		return nil, false
	}
	if e.Checked {
		now := f.cache.now()
		if !e.Fresh(now) || !f.knows(e) {
			return nil, false
		}
		if e.Sliding() {
			f.slideLocal(id, e, now)
		}
	}
	return e, f.due(id, e)
}

func (l *layers) tellLocalHit(ctx context.Context, ctl *control) {
	ctl.trace(FromLocal)
	l.observe(ctx, Event{Kind: EventLocalHit})
}

// countLookups notes each want as a hit or a miss, and reports whether any hit is due for a refresh.
func (f *view) countLookups(ctx context.Context, wants []want) (due bool) {
	for i := range wants {
		w, kind := &wants[i], EventMiss
		switch w.source {
		case FromLocal:
			kind = EventLocalHit
		case FromBackend:
			kind, w.due = EventBackendHit, f.due(w.id, w.entry)
		}
		f.note(ctx, Event{Kind: kind})
		due = due || w.due
	}
	return due
}
