package decorate

import (
	"context"
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
)

// Invalidate removes what the refs name, from every process and whether or not this Cache has defined their
// families. Once it returns nil, no later call on this Cache gets a value whose load began before it was
// called. The refs take effect in the order given, so name an entry before those that are built from it.
//
// It always takes effect in this process. If the backend cannot be reached, or ctx ends first, the error
// wraps [ErrPending] and the invalidation is replayed. A bad ref gives an error, and does not stop the others.
// Inside a [Transaction] it returns at once, and the invalidation is made when that ends.
func (c *Cache) Invalidate(ctx context.Context, refs ...keys.Ref) error {
	scopes, err := scopesOf(refs)
	return errors.Join(err, c.core.Invalidate(ctx, scopes...))
}

// InvalidateAll invalidates every family that is defined on this Cache, in the order of their definition.
func (c *Cache) InvalidateAll(ctx context.Context) error { return c.core.InvalidateAll(ctx) }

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
			lost := cache.core.Invalidate(context.WithoutCancel(ctx), scopes...)
			if lost != nil && !errors.Is(lost, ErrPending) {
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

// scopesOf returns the scopes of the good refs, and the faults of the others.
func scopesOf(refs []keys.Ref) ([]backends.Scope, error) {
	scopes := make([]backends.Scope, 0, len(refs))
	var faults []error
	for _, ref := range refs {
		if scope, err := scopeOf(ref); err != nil {
			faults = append(faults, err)
		} else {
			scopes = append(scopes, scope)
		}
	}
	return scopes, errors.Join(faults...)
}

func scopeOf(ref keys.Ref) (backends.Scope, error) {
	t := keyspec.Ref(ref).Target()
	if t.Err != nil {
		return backends.Scope{}, fmt.Errorf("decorate: %w", t.Err)
	}
	s := backends.Scope{Family: t.Family, Entry: backends.Entry{Key: t.Key, Member: t.Member}}
	switch t.Reach {
	case keyspec.ReachEntry:
		s.Reach = backends.OneEntry
	case keyspec.ReachPartition:
		s.Reach = backends.Partition
	case keyspec.ReachMatch:
		s.Reach = backends.Matching
		for _, c := range t.Match {
			s.Match = append(s.Match, backends.Condition(c))
		}
	case keyspec.ReachFamily:
		s.Reach = backends.WholeFamily
	default:
		return s, errors.New("decorate: a ref is the zero Ref; make refs with the methods of a key")
	}
	return s, nil
}
