package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

const (
	// maxUselessWaits is how many loads of others a GetIf waits for before it runs its own beside them.
	maxUselessWaits = 2
	// maxUselessValues is how many values it turns down before it stops asking, since others may keep writing.
	maxUselessValues = 8
)

// GetIf is [Family.GetWithPrevious] for an entry whose value suits some callers and not others. It returns a
// value that usable accepts, or else the outcome of its own call of load, which gets the value that was turned
// down. usable runs on the caller's goroutine, and must not change the value.
//
// It waits for at most two loads of other callers, and for none after one has failed. Unlike [Family.RefreshIf]
// it does not back off, and a failed load is not answered with the previous value. The view's refresh policy,
// fallback and placeholder, and [StaleOnFailure], do not apply.
func (f *Family[A, R]) GetIf(ctx context.Context, a A, usable func(R) bool, load FuncWithPrevious[A, R]) (v R, err error) {
	if err := f.view.accept(load != nil); err != nil {
		return v, err
	}
	if usable == nil {
		return v, familyError(f.view.name, errors.New("GetIf needs a function that says what is usable; it is nil"))
	}
	id, err := f.id(ctx, a)
	if err != nil {
		return v, err
	}
	w := f.view.serveIf(ctx, id, entry.Box(a), onBoxed(usable), singleLoader(nil, load))
	return f.result(w.value, w.borrowed), w.err
}

func (f *view) serveIf(ctx context.Context, id string, a entry.Boxed, usable func(entry.Boxed) bool, own loader) *want {
	f = f.with(func(p *policies) { p.refreshIf, p.loadsInBackground = nil, false })
	ctl := controlOf(ctx)
	ctx, purpose := ctl.untraced(ctx), f.purposeOf(ctl)
	wants := []want{{id: id, arg: a, open: true}}
	w := &wants[0]
	mark := f.staging.mark()
	if f.local != nil && ctl.readsCache() {
		w.entry, _ = f.lookLocal(id)
	}
	if f.overlay(ctx, wants, mark); w.entry != nil {
		f.answer(ctx, w, w.entry, FromLocal)
	}
	f.fly(ctx, wants, own, purpose)
	if purpose.mayServeOld() {
		f.countLookups(ctx, wants)
	}
	for waits, values := 0, 1; w.source != FromLoader; values++ {
		if w.err == nil && usable(w.value) || w.err != nil && !w.failed {
			break // an error that is no failure is a remembered one, and so an answer
		}
		if w.source == FromFlight || w.source == FromStale {
			waits++
		}
		w.open, w.alone = true, w.failed || waits >= maxUselessWaits || f.flight == FlightOff
		if values == maxUselessValues {
			purpose = forBypass
		} else if w.entry != nil {
			w.previous, purpose = w.entry, forRefresh
		}
		f.fly(ctx, wants, own, purpose)
	}
	ctl.trace(w.source)
	return w
}

// GetLocalIf returns the value that memory has for a, if usable accepts it. That counts as a hit and as an
// access; anything else counts as nothing, so that [Family.GetIf] can follow. It never waits, and finds nothing
// where a call would bypass the cache or fail. usable must not change or keep the value.
func (f *Family[A, R]) GetLocalIf(ctx context.Context, a A, usable func(R) bool) (v R, found bool) {
	ctl, l := controlOf(ctx), f.view
	if usable == nil || l.local == nil || !l.staging.mark().quiet() || !ctl.readsCache() {
		return v, false
	}
	var room keytext.Buffer
	id, err := f.encoder.Encode(ctx, &room, &a)
	if err != nil {
		return v, false
	}
	e, _ := l.lookLocal(id)
	room.Free()
	if e == nil || e.Failure() != "" || !usable(entry.Unbox[R](e.Value)) {
		return v, false
	}
	l.metrics.CountLocalHit(room.Stripe())
	l.tellLocalHit(ctx, ctl)
	return f.result(e.Value, true), true
}
