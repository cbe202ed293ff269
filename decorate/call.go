package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Get returns the cached result for a, or else that of load, which it stores. An error is not stored, unless
// the view remembers it.
//
// load runs on the goroutine and with the context of the first caller to miss, and others wait for it. If
// that context ends, one of them loads in its place. If load panics, the panic continues in its own caller
// and the others get an error.
func (f *Family[A, R]) Get(ctx context.Context, a A, load Func[A, R]) (R, error) {
	return f.getChecked(ctx, a, &loader[A, R]{plain: load})
}

func (f *Family[A, R]) getChecked(ctx context.Context, a A, load *loader[A, R]) (v R, err error) {
	if err := f.check(load); err != nil {
		return v, err
	}
	return f.get(ctx, a, load)
}

// get answers a plain hit in memory by itself, without allocating, and leaves the rest to serve.
func (f *Family[A, R]) get(ctx context.Context, a A, load *loader[A, R]) (v R, err error) {
	var e *entry[R]
	var due bool
	ctl := controlOf(ctx)
	buf := f.buffers.Get().(*idBuffer)
	id, err := f.key.AppendID(ctx, buf.bytes, a)
	if err == nil && f.local != nil && ctl.readsCache() {
		if e, due = f.lookLocal(keytext.View(id)); e != nil && !due && e.failure == "" {
			buf.hits.Add(1)
			f.recycle(buf, id)
			ctl.trace(FromMemory)
			if f.cache.observer != nil {
				f.observe(ctx, Event{Kind: EventLocalHit})
			}
			return f.share(e.value), nil
		}
	}
	wants := []want[A, R]{{id: string(id), arg: a, entry: e, due: due}}
	if f.recycle(buf, id); err != nil {
		return v, err
	}
	f.serve(ctx, ctl, wants, load)
	return wants[0].value, wants[0].err
}

// lookLocal returns the entry that memory answers with, and whether it is due for a refresh. id may be a view
// of a buffer.
func (f *Family[A, R]) lookLocal(id string) (e *entry[R], due bool) {
	if e = f.local.get(id); e == nil || !e.checked && f.refreshIf == nil {
		return e, false
	}
	if e.checked {
		now := f.cache.now()
		if !e.good(now) || !f.knows(e) {
			return nil, false
		}
		if e.slide != nil {
			f.slideLocal(id, e, now)
		}
	}
	return e, f.due(id, e)
}

// serve is the call path, and so the order in which policies combine. It gives each want a value or an error.
// Those that memory has come with their entry.
func (f *Family[A, R]) serve(traced context.Context, ctl *control, wants []want[A, R], load *loader[A, R]) {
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
func (f *Family[A, R]) countLookups(ctx context.Context, wants []want[A, R]) (due bool) {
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

func (f *Family[A, R]) fallBack(ctx context.Context, w *want[A, R], load *loader[A, R]) {
	switch {
	case w.source == FromFallback:
		w.value, w.err = f.placeholder(ctx, w.arg)
	case w.err == nil || f.fallback == nil || errors.Is(ctx.Err(), context.Canceled):
		return
	case load.batch != nil && w.isAbsent(f.absent):
		return
	default:
		w.value, w.err = f.fallback(ctx, w.arg, w.err)
	}
	w.source, w.entry, w.failed = FromFallback, nil, false
}
