package decorate

import (
	"context"
	"errors"
	"time"
)

// view is a family's entries under one call site's policies.
type view struct {
	*layers
	policies
}

// policies is what one view of a family does differently from another.
type policies struct {
	// fallback gets a nil cause if it is a placeholder, which loadsInBackground says.
	fallback          func(ctx context.Context, arg boxed, cause error) (boxed, error)
	loadsInBackground bool

	refreshIf           func(v boxed, age time.Duration) bool
	refreshInBackground bool

	storeIf    func(boxed) bool
	ttlFrom    func(boxed) time.Duration
	weigh      func(boxed) int
	remembered []remembered
	absent     error

	// fault is why the view is bad. A method that makes a view has no error to return, so each use does.
	fault error
}

// with returns a copy of f with other policies.
func (f *view) with(change func(*policies)) *view {
	other := *f
	change(&other.policies)
	return &other
}

// onBoxed turns a user's function of a result, which may be nil, into a policy.
func onBoxed[R, T any](fn func(R) T) func(boxed) T {
	if fn == nil {
		return nil
	}
	return func(v boxed) T { return fn(unbox[R](v)) }
}

var errNoLoader = errors.New("the loader is nil")

// accept says why the view cannot take a call, if so.
func (f *view) accept(hasLoader bool) error {
	switch {
	case f.fault != nil:
		return familyError(f.name, f.fault)
	case !hasLoader:
		return familyError(f.name, errNoLoader)
	}
	return nil
}

func (f *view) mustAccept(hasLoader bool) {
	if err := f.accept(hasLoader); err != nil {
		panic(err)
	}
}
