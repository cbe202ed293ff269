package decorate

import (
	"context"
	"strings"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Every call is a lookup, and unless that is a plain hit, a serve.

// lookup returns the entry of a plain hit in memory. For any other call it returns the one want to serve, which
// lacks its argument. id is a view of room, which it frees.
func (f *view) lookup(ctx context.Context, id string, room *keytext.Buffer) (*entry.Entry, *[1]want) {
	var e *entry.Entry
	var due bool
	l, ctl := f.layers, controlOf(ctx)
	mark := l.staging.mark()
	if l.local != nil && (ctl == nil || ctl.readsCache()) {
		e, due = f.lookLocal(id)
		if e != nil && !due && e.Failure() == "" && mark.quiet() {
			l.metrics.CountLocalHit(room.Stripe())
			room.Free()
			if ctl != nil || l.cache.observer != nil {
				l.tellLocalHit(ctx, ctl)
			}
			return e, nil
		}
	}
	wants := l.spareWants.take()
	wants[0].id, wants[0].entry, wants[0].due = strings.Clone(id), e, due
	room.Free()
	f.overlay(ctx, wants[:], mark)
	return nil, wants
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
