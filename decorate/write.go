package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/keys"
)

// WrapWrite returns a function that calls write and then invalidates what refs gives for the argument. It does
// so also when write fails, is cancelled or panics, since it may have committed.
//
// refs runs first, and a bad ref fails the call before anything is written. An invalidation that is pending
// does not fail it, but one that is lost does, with [ErrClosed]. WrapWrite panics if any argument is nil.
func WrapWrite[A, R any](cache *Cache, write Func[A, R], refs func(context.Context, A) []keys.Ref) Func[A, R] {
	if cache == nil || write == nil || refs == nil {
		panic(errors.New("decorate: a write needs a cache, a function and its refs; one of them is nil"))
	}
	return func(ctx context.Context, a A) (result R, err error) {
		scopes, err := scopesOf(refs(ctx, a))
		if err != nil {
			return result, err
		}
		defer func() {
			if lost := cache.invalidate(context.WithoutCancel(ctx), scopes); lost != nil && !errors.Is(lost, ErrPending) {
				err = errors.Join(err, lost)
			}
		}()
		return write(ctx, a)
	}
}

// WrapExec is [WrapWrite] for a write that has no result.
func WrapExec[A any](cache *Cache, write func(context.Context, A) error, refs func(context.Context, A) []keys.Ref) func(context.Context, A) error {
	var withResult Func[A, struct{}]
	if write != nil {
		withResult = func(ctx context.Context, a A) (struct{}, error) { return struct{}{}, write(ctx, a) }
	}
	wrapped := WrapWrite(cache, withResult, refs)
	return func(ctx context.Context, a A) error {
		_, err := wrapped(ctx, a)
		return err
	}
}
