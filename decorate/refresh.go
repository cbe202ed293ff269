package decorate

import (
	"context"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// RefreshIf returns a view on which a hit loads again, and waits for that, if due says so. due gets the cached
// value, which it must not change or keep, and the time since that was loaded.
//
// Callers share one refresh. If it fails they get the previous value, which stays, and the next attempt waits:
// 250 ms at first, and twice as long after each failure, up to 30 s.
func (f *Family[A, R]) RefreshIf(due func(v R, age time.Duration) bool) *Family[A, R] {
	return f.withRefresh(due, false)
}

// RefreshInBackgroundIf is [Family.RefreshIf] where the hit is returned at once. One process refreshes an entry
// at a time. The loader gets a copy of the argument, and a context with the caller's values that ends with
// the Cache.
func (f *Family[A, R]) RefreshInBackgroundIf(due func(v R, age time.Duration) bool) *Family[A, R] {
	return f.withRefresh(due, true)
}

func (f *Family[A, R]) withRefresh(due func(R, time.Duration) bool, inBackground bool) *Family[A, R] {
	return f.with(f.view.with(func(p *policies) {
		if p.refreshIf, p.refreshInBackground = nil, inBackground; due != nil {
			p.refreshIf = func(v entry.Boxed, age time.Duration) bool { return due(entry.Unbox[R](v), age) }
		}
	}))
}

// FuncWithPrevious is a loader that also gets the value it is to refresh. Where there is none, ok is false:
// the entry was absent, expired or invalidated, or the call bypasses the cache or forces a reload.
type FuncWithPrevious[A, R any] = func(ctx context.Context, a A, previous R, ok bool) (R, error)

// WrapWithPrevious is [Family.Wrap] for a loader that takes the previous value.
func (f *Family[A, R]) WrapWithPrevious(fn FuncWithPrevious[A, R]) Func[A, R] {
	f.view.mustAccept(fn != nil)
	return func(ctx context.Context, a A) (R, error) { return f.get(ctx, a, nil, fn) }
}

// GetWithPrevious is [Family.Get] for a loader that takes the previous value.
func (f *Family[A, R]) GetWithPrevious(ctx context.Context, a A, load FuncWithPrevious[A, R]) (v R, err error) {
	if err := f.view.accept(load != nil); err != nil {
		return v, err
	}
	return f.get(ctx, a, nil, load)
}

// due reports whether a hit on e should be refreshed. id may be a view of a keytext.Buffer.
func (f *view) due(id string, e *entry.Entry) bool {
	if f.refreshIf == nil || e.Failure() != "" {
		return false
	}
	now := f.cache.now()
	return f.refreshIf(e.Value, max(now.Sub(e.Written), 0)) && !f.backoffs.holds(id, now)
}

// refresh loads the wants that are due again. In the background it leaves their answers as they are.
func (f *view) refresh(ctx context.Context, wants []want, load loader) {
	for i := range wants {
		if w := &wants[i]; w.due {
			w.previous, w.open = w.entry, true
		}
	}
	if !f.refreshInBackground {
		f.fly(ctx, wants, load, forRefresh)
		return
	}
	f.local.AwaitListener(ctx)
	if tr := f.newTrip(ctx, wants, load, forBackgroundRefresh); tr != nil {
		tr.lead(ctx)
	}
}
