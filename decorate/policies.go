package decorate

import (
	"context"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// Fallback returns a view that answers with fallback when a load fails or times out, and nothing stale can be
// served. It also gets remembered errors, but not the caller's own cancellation. What it returns is never
// stored. It undoes [Family.LoadInBackground].
func (f *Family[A, R]) Fallback(fallback func(ctx context.Context, a A, cause error) (R, error)) *Family[A, R] {
	return f.withFallback(fallback, false)
}

// LoadInBackground returns a view that answers a miss of both layers with placeholder, at once, and loads in
// the background. What placeholder returns is never stored. It undoes [Family.Fallback].
//
// The loader gets a copy of the argument, and a context with the caller's values that ends with the Cache. So do not
// pass a context that a framework reuses, such as *gin.Context.
func (f *Family[A, R]) LoadInBackground(placeholder Func[A, R]) *Family[A, R] {
	if placeholder == nil {
		return f.withFallback(nil, false)
	}
	return f.withFallback(func(ctx context.Context, a A, _ error) (R, error) { return placeholder(ctx, a) }, true)
}

func (f *Family[A, R]) withFallback(fallback func(context.Context, A, error) (R, error), inBackground bool) *Family[A, R] {
	return f.with(func(p *engine.Policies) {
		p.Fallback, p.LoadInBackground = nil, inBackground
		if fallback != nil {
			p.Fallback = func(ctx context.Context, a entry.Boxed, cause error) (entry.Boxed, error) {
				v, err := fallback(ctx, entry.Unbox[A](a), cause)
				return &v, err
			}
		}
	})
}

// RefreshIf returns a view on which a hit loads again, and waits for that, if due says so. due gets the cached
// value, which it must not change or keep, and the time since that was loaded.
//
// Callers share one refresh. If it fails they get the previous value, which stays, and the next attempt waits:
// 250 ms at first, and twice as long after each failure, up to 30 s.
func (f *Family[A, R]) RefreshIf(due func(v R, age time.Duration) bool) *Family[A, R] {
	return f.withRefresh(due, false)
}

// RefreshInBackgroundIf is [Family.RefreshIf] where the hit is returned at once. One process refreshes an entry
// at a time. The loader gets its argument and context as under [Family.LoadInBackground].
func (f *Family[A, R]) RefreshInBackgroundIf(due func(v R, age time.Duration) bool) *Family[A, R] {
	return f.withRefresh(due, true)
}

func (f *Family[A, R]) withRefresh(due func(R, time.Duration) bool, inBackground bool) *Family[A, R] {
	return f.with(func(p *engine.Policies) {
		p.RefreshIf, p.RefreshInBackground = nil, inBackground
		if due != nil {
			p.RefreshIf = func(v entry.Boxed, age time.Duration) bool { return due(entry.Unbox[R](v), age) }
		}
	})
}

// RememberError returns a view that stores, for ttl, the fact that a load failed with target by
// [errors.Is]. Later calls get target itself, in every process that remembers it; for any other view the
// entry is a miss. Such an error is an answer: it replaces a previous value, and nothing stale is served for it.
//
// The view is bad unless ttl is positive. target must not be nil, and its text must differ from that of any
// other error the view remembers.
func (f *Family[A, R]) RememberError(target error, ttl time.Duration) *Family[A, R] {
	return f.with(func(p *engine.Policies) { p.Remember(target, ttl) })
}

// StoreIf returns a view that stores only the results for which keep is true. Callers get the others all
// the same, and a value that was cached before stays unless it has expired.
func (f *Family[A, R]) StoreIf(keep func(R) bool) *Family[A, R] {
	return f.with(func(p *engine.Policies) { p.StoreIf = onBoxed(keep) })
}

// TTLFrom returns a view whose entries expire ttl(result) after they are stored, in place of the family's
// expiry. If that is not positive, the result is not stored and a value that was cached before is invalidated.
func (f *Family[A, R]) TTLFrom(ttl func(R) time.Duration) *Family[A, R] {
	return f.with(func(p *engine.Policies) { p.TTLFrom = onBoxed(ttl) })
}

// WeighBy returns a view that weighs the entries it stores with weigh, for [LocalWeight]. A weight below 1
// counts as 1.
func (f *Family[A, R]) WeighBy(weigh func(R) int) *Family[A, R] {
	return f.with(func(p *engine.Policies) { p.Weigh = onBoxed(weigh) })
}

// with returns a view of f with other policies.
func (f *Family[A, R]) with(change func(*engine.Policies)) *Family[A, R] {
	other := *f
	other.view = f.view.With(change)
	return &other
}

// onBoxed turns a user's function of a result, which may be nil, into a policy.
func onBoxed[R, T any](fn func(R) T) func(entry.Boxed) T {
	if fn == nil {
		return nil
	}
	return func(v entry.Boxed) T { return fn(entry.Unbox[R](v)) }
}
