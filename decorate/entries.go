package decorate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Peek returns the cached result for a, if either layer has one. It loads nothing, stores nothing, and does
// not count as an access. A backend that fails counts as a miss, and so does a remembered error. The error is that of
// a bad view, of the key or of ctx.
func (f *Family[A, R]) Peek(ctx context.Context, a A) (v R, found bool, err error) {
	id, err := f.idOf(ctx, a)
	if err != nil {
		return v, false, err
	}
	value, err := f.view.Peek(ctx, id)
	return f.result(value, value != nil), value != nil, err
}

// Set stores v as the result for a. It is as final as invalidating the entry: no load that began before it
// can overwrite v. If the backend cannot be reached, the error wraps [ErrPending], and an invalidation is
// replayed in its place.
//
// A value that the view's policies leave out invalidates the entry, and so does any inside a [Transaction].
// One that cannot be stored does too, and gives an error.
func (f *Family[A, R]) Set(ctx context.Context, a A, v R) error {
	return f.set(ctx, a, v, 0)
}

// SetFor is [Family.Set] for an entry that expires after ttl, which must be positive.
func (f *Family[A, R]) SetFor(ctx context.Context, a A, v R, ttl time.Duration) error {
	if ttl <= 0 {
		return engine.FamilyError(f.view.Name, fmt.Errorf("SetFor got a TTL of %v; it must be positive", ttl))
	}
	return f.set(ctx, a, v, ttl)
}

func (f *Family[A, R]) set(ctx context.Context, a A, v R, ttl time.Duration) error {
	id, err := f.idOf(ctx, a)
	if err != nil {
		return err
	}
	return f.view.Set(ctx, id, &v, ttl)
}

// idOf returns the ID of a's entry, unless the view is bad.
func (f *Family[A, R]) idOf(ctx context.Context, a A) (string, error) {
	if err := f.view.Check(true); err != nil {
		return "", err
	}
	return f.encoder.IDOf(ctx, a)
}

// GetIf is [Family.GetWithPrevious] for an entry whose value suits some callers and not others. It returns a
// value that usable accepts, or else the outcome of its own call of load, which gets the value that was turned
// down. usable runs on the caller's goroutine, and must not change the value.
//
// It waits for at most two loads of other callers, and for none after one has failed. Unlike [Family.RefreshIf]
// it does not back off, and a failed load is not answered with the previous value. The view's refresh policy,
// fallback and placeholder, and [StaleOnFailure], do not apply.
func (f *Family[A, R]) GetIf(ctx context.Context, a A, usable func(R) bool, load FuncWithPrevious[A, R]) (v R, err error) {
	if err := f.view.Check(load != nil); err != nil {
		return v, err
	}
	if usable == nil {
		return v, engine.FamilyError(f.view.Name, errors.New("GetIf needs a function that says what is usable; it is nil"))
	}
	id, err := f.encoder.IDOf(ctx, a)
	if err != nil {
		return v, err
	}
	c := &call[A, R]{arg: a, withPrevious: load}
	r := f.view.GetIf(ctx, id, &c.arg, onBoxed(usable), engine.Loader{Single: c})
	return f.result(r.Value, r.Borrowed), r.Err
}

// GetLocalIf returns the value that memory has for a, if usable accepts it. That counts as a hit and as an
// access; anything else counts as nothing, so that [Family.GetIf] can follow. It never waits, and finds nothing
// where a call would bypass the cache or fail. usable must not change or keep the value.
func (f *Family[A, R]) GetLocalIf(ctx context.Context, a A, usable func(R) bool) (v R, found bool) {
	ctl, readsL1 := f.view.ReadsL1(ctx)
	if usable == nil || !readsL1 {
		return v, false
	}
	var key keytext.Packed
	if !f.encoder.PackValues(&key, &a) && f.encoder.PackText(ctx, &key, a) != nil {
		return v, false
	}
	value := f.view.LookupIf(ctx, ctl, &key, func(v entry.Boxed) bool { return usable(entry.Unbox[R](v)) })
	f.encoder.Free(&key)
	return f.result(value, value != nil), value != nil
}
