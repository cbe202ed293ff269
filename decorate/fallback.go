package decorate

import "context"

// Fallback returns a view that answers with fallback when a load fails or times out, and nothing stale can be
// served. It also gets remembered errors, but not the caller's own cancellation. What it returns is never
// stored. It undoes [Family.LoadInBackground].
func (f *Family[A, R]) Fallback(fallback func(ctx context.Context, a A, cause error) (R, error)) *Family[A, R] {
	return f.view(func(p *policies[A, R]) { p.fallback, p.placeholder = fallback, nil })
}

// LoadInBackground returns a view that answers a miss of both layers with placeholder, at once, and loads in
// the background. What placeholder returns is never stored. It undoes [Family.Fallback].
//
// The loader gets a copy of the argument, and a context with the caller's values that ends with the Cache.
func (f *Family[A, R]) LoadInBackground(placeholder Func[A, R]) *Family[A, R] {
	return f.view(func(p *policies[A, R]) { p.fallback, p.placeholder = nil, placeholder })
}
