package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// lookup returns the entry of a plain hit in memory. For any other call it returns the one want to serve, which
// lacks its argument. It gives buf back.
func (f *view) lookup(ctx context.Context, buf *idBuffer, id []byte) (*entry, []want) {
	var e *entry
	var due bool
	mark := f.staging.mark()
	if ctl := controlOf(ctx); f.local != nil && ctl.readsCache() {
		if e, due = f.lookLocal(keytext.View(id)); e != nil && !due && e.failure() == "" && mark.quiet() {
			buf.hits.Add(1)
			f.recycle(buf, id)
			ctl.trace(FromMemory)
			if f.cache.observer != nil {
				f.observe(ctx, Event{Kind: EventLocalHit})
			}
			return e, nil
		}
	}
	wants := []want{{id: string(id), entry: e, due: due}}
	f.recycle(buf, id)
	f.overlay(ctx, wants, mark)
	return nil, wants
}

// lookLocal returns the entry that memory answers with, and whether it is due for a refresh. id may be a view
// of a buffer.
func (f *view) lookLocal(id string) (e *entry, due bool) {
	if e = f.local.get(id); e == nil || !e.checked && f.refreshIf == nil {
		return e, false
	}
	if e.checked {
		now := f.cache.now()
		if !e.good(now) || !f.knows(e) {
			return nil, false
		}
		if e.slide() != nil {
			f.slideLocal(id, e, now)
		}
	}
	return e, f.due(id, e)
}

// serve is the call path, and so the order in which policies combine. It gives each want a value or an error.
// Those that memory has come with their entry.
func (f *view) serve(traced context.Context, wants []want, load loader) {
	ctl := controlOf(traced)
	ctx, purpose := ctl.untraced(traced), f.purposeOf(ctl)
	for i := range wants {
		if w := &wants[i]; w.entry != nil {
			f.answer(ctx, w, w.entry, FromMemory)
		} else {
			w.open = true
		}
	}
	f.fly(ctx, wants, load, purpose) // flight, L2, loader, fill
	if purpose.mayServeOld() {
		if f.countLookups(ctx, wants) {
			f.refresh(ctx, wants, load)
		}
		f.serveFailed(ctx, wants)
	}
	var farthest Source
	for i := range wants {
		f.fallBack(ctx, &wants[i], load)
		farthest = max(farthest, wants[i].source)
	}
	ctl.trace(farthest)
}

// countLookups notes each want as a hit or a miss, and reports whether any hit is due for a refresh.
func (f *view) countLookups(ctx context.Context, wants []want) (due bool) {
	for i := range wants {
		w, kind := &wants[i], EventMiss
		switch w.source {
		case FromMemory:
			kind = EventLocalHit
		case FromBackend:
			kind, w.due = EventRemoteHit, f.due(w.id, w.entry)
		}
		f.note(ctx, Event{Kind: kind})
		due = due || w.due
	}
	return due
}
