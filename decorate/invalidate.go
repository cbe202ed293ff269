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
// called.
//
// It always takes effect in this process. If the backend cannot be reached, or ctx ends first, the error
// wraps [ErrPending] and the invalidation is replayed. A bad ref gives an error, and does not stop the others.
// Inside a [Transaction] the invalidation waits until that ends.
func (c *Cache) Invalidate(ctx context.Context, refs ...keys.Ref) error {
	scopes, err := scopesOf(refs)
	return errors.Join(err, c.invalidate(ctx, scopes))
}

// InvalidateAll invalidates every family that is defined on this Cache.
func (c *Cache) InvalidateAll(ctx context.Context) error {
	var scopes []backends.Scope
	c.mu.RLock()
	for name := range c.families {
		scopes = append(scopes, backends.Scope{Family: name, Reach: backends.WholeFamily})
	}
	c.mu.RUnlock()
	return c.invalidate(ctx, scopes)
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

func (c *Cache) invalidate(ctx context.Context, scopes []backends.Scope) error {
	return c.inv.Invalidate(ctx, controlOf(ctx).transaction(), scopes)
}
