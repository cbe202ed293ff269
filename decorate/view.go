package decorate

import (
	"context"
	"errors"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// view is a family's entries under one call site's policies.
type view struct {
	*layers
	policies
}

// policies is what one view of a family does differently from another.
type policies struct {
	// fallback gets a nil cause if it is a placeholder, which loadsInBackground says.
	fallback          func(ctx context.Context, arg entry.Boxed, cause error) (entry.Boxed, error)
	loadsInBackground bool

	refreshIf           func(v entry.Boxed, age time.Duration) bool
	refreshInBackground bool

	storeIf    func(entry.Boxed) bool
	ttlFrom    func(entry.Boxed) time.Duration
	weigh      func(entry.Boxed) int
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
func onBoxed[R, T any](fn func(R) T) func(entry.Boxed) T {
	if fn == nil {
		return nil
	}
	return func(v entry.Boxed) T { return fn(entry.Unbox[R](v)) }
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
