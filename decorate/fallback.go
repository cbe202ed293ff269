package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// Fallback returns a view that answers with fallback when a load fails or times out, and nothing stale can be
// served. It also gets remembered errors, but not the caller's own cancellation. What it returns is never
// stored. It undoes [Family.LoadInBackground].
func (f *Family[A, R]) Fallback(fallback func(ctx context.Context, a A, cause error) (R, error)) *Family[A, R] {
	if fallback == nil {
		return f.with(f.view.withFallback(nil, false))
	}
	return f.with(f.view.withFallback(func(ctx context.Context, a entry.Boxed, cause error) (entry.Boxed, error) {
		v, err := fallback(ctx, entry.Unbox[A](a), cause)
		return &v, err
	}, false))
}

// LoadInBackground returns a view that answers a miss of both layers with placeholder, at once, and loads in
// the background. What placeholder returns is never stored. It undoes [Family.Fallback].
//
// The loader gets a copy of the argument, and a context with the caller's values that ends with the Cache.
func (f *Family[A, R]) LoadInBackground(placeholder Func[A, R]) *Family[A, R] {
	if placeholder == nil {
		return f.with(f.view.withFallback(nil, false))
	}
	return f.with(f.view.withFallback(func(ctx context.Context, a entry.Boxed, _ error) (entry.Boxed, error) {
		v, err := placeholder(ctx, entry.Unbox[A](a))
		return &v, err
	}, true))
}

func (f *view) withFallback(fallback func(context.Context, entry.Boxed, error) (entry.Boxed, error), inBackground bool) *view {
	return f.with(func(p *policies) { p.fallback, p.loadsInBackground = fallback, inBackground })
}

func (f *view) fallBack(ctx context.Context, w *want, load loader) {
	switch {
	case w.source == FromFallback: // a placeholder is due
	case w.err == nil || f.fallback == nil || f.loadsInBackground || errors.Is(ctx.Err(), context.Canceled):
		return
	case load.batch != nil && w.isAbsent(f.absent):
		return
	}
	w.value, w.err = f.fallback(ctx, w.arg, w.err)
	w.source, w.entry, w.failed, w.borrowed = FromFallback, nil, false, false
}
