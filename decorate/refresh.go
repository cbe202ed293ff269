package decorate

import (
	"context"
	"time"
)

// RefreshIf returns a view on which a hit loads again, and waits for that, if due says so. due gets the cached
// value, which it must not change or keep, and the time since that was loaded.
//
// Callers share one refresh. If it fails they get the previous value, which stays, and the next attempt waits:
// 250 ms at first, and twice as long after each failure, up to 30 s.
func (f *Family[A, R]) RefreshIf(due func(v R, age time.Duration) bool) *Family[A, R] {
	return f.view(func(p *policies[A, R]) { p.refreshIf, p.refreshInBackground = due, false })
}

// RefreshInBackgroundIf is [Family.RefreshIf] where the hit is returned at once. One process refreshes an entry
// at a time. The loader gets a copy of the argument, and a context with the caller's values that ends with
// the Cache.
func (f *Family[A, R]) RefreshInBackgroundIf(due func(v R, age time.Duration) bool) *Family[A, R] {
	return f.view(func(p *policies[A, R]) { p.refreshIf, p.refreshInBackground = due, true })
}

// FuncWithPrevious is a loader that also gets the value it is to refresh. Where there is none, ok is false:
// the entry was absent, expired or invalidated, or the call bypasses the cache or forces a reload.
type FuncWithPrevious[A, R any] = func(ctx context.Context, a A, previous R, ok bool) (R, error)

// WrapWithPrevious is [Family.Wrap] for a loader that takes the previous value.
func (f *Family[A, R]) WrapWithPrevious(fn FuncWithPrevious[A, R]) Func[A, R] {
	return f.wrap(loader[A, R]{withPrevious: fn})
}

// GetWithPrevious is [Family.Get] for a loader that takes the previous value.
func (f *Family[A, R]) GetWithPrevious(ctx context.Context, a A, load FuncWithPrevious[A, R]) (R, error) {
	return f.getChecked(ctx, a, &loader[A, R]{withPrevious: load})
}

// due reports whether a hit on e should be refreshed. id may be a view of a buffer.
func (f *Family[A, R]) due(id string, e *entry[R]) bool {
	if f.refreshIf == nil || e.failure != "" {
		return false
	}
	now := f.cache.now()
	return f.refreshIf(e.value, max(now.since(e.written), 0)) && !f.backoffs.holds(id, now)
}

// refresh loads the wants that are due again. In the background it leaves their answers as they are.
func (f *Family[A, R]) refresh(ctx context.Context, wants []want[A, R], load *loader[A, R]) {
	for i := range wants {
		if w := &wants[i]; w.due {
			w.previous, w.open = w.entry, true
		}
	}
	if !f.refreshInBackground {
		f.fly(ctx, wants, load, forRefresh)
		return
	}
	if tr := f.newTrip(ctx, wants, load, forBackgroundRefresh); tr != nil {
		tr.lead(ctx)
	}
}
