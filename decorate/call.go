package decorate

import (
	"context"
	"strings"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// lookup returns the entry of a plain hit in memory. For any other call it returns the one want to serve, which
// lacks its argument. id is a view of room, which it frees.
func (f *view) lookup(ctx context.Context, id string, room *keytext.Room) (*entry, *[1]want) {
	var e *entry
	var due bool
	l, ctl := f.layers, controlOf(ctx)
	mark := l.staging.mark()
	if l.local != nil && (ctl == nil || ctl.readsCache()) {
		if e, _ = l.local.entries.Get(id); e == nil || e.checked || f.refreshIf != nil || !l.local.stands(e) {
			e, due = f.vet(id, e)
		}
		if e != nil && !due && e.failure() == "" && mark.quiet() {
			l.counters.addLocalHit(room)
			room.Free()
			if ctl != nil || l.cache.observer != nil {
				l.tellLocalHit(ctx, ctl)
			}
			return e, nil
		}
	}
	wants := &[1]want{{id: strings.Clone(id), entry: e, due: due}}
	room.Free()
	f.overlay(ctx, wants[:], mark)
	return nil, wants
}

func (l *layers) tellLocalHit(ctx context.Context, ctl *control) {
	ctl.trace(FromLocal)
	l.observe(ctx, Event{Kind: EventLocalHit})
}

// lookLocal returns the entry that memory answers with, and whether it is due for a refresh. id may be a view
// of a keytext.Room.
func (f *view) lookLocal(id string) (e *entry, due bool) {
	e, _ = f.local.entries.Get(id)
	return f.vet(id, e)
}

// vet is lookLocal for what memory holds, which may be nil.
func (f *view) vet(id string, e *entry) (_ *entry, due bool) {
	if e == nil || !f.local.stands(e) {
		return nil, false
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
			f.answer(ctx, w, w.entry, FromLocal)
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
