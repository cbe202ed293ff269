package decorate

import (
	"cmp"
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

func (c *Cache) invalidate(ctx context.Context, scopes []backends.Scope) error {
	if c.closed() {
		return ErrClosed
	}
	if controlOf(ctx).transaction().hold(c, scopes) {
		return nil
	}
	return c.invalidateNow(ctx, scopes)
}

// invalidateNow fences twice. The first takes effect at once, however slow the backend is. But until the
// backend has answered, a call can still read the old value there and put it back in memory. The second
// fence removes that, and cuts off any such read that is still on its way. If the backend has failed, the
// scopes are queued before it, and no read that comes after goes to the backend for them.
func (c *Cache) invalidateNow(ctx context.Context, scopes []backends.Scope) error {
	if len(scopes) == 0 {
		return nil
	}
	c.record(scopes...)
	if c.backend == nil {
		defer c.record(scopes...)
		defer c.fence(scopes...)
		return c.announce(ctx, scopes)
	}
	c.forewarn(scopes)
	defer c.fence(scopes...)
	err := c.link.await(ctx)
	if err == nil {
		err = c.deliver(ctx, scopes)
	}
	if err != nil {
		return c.postpone(scopes, err)
	}
	return nil
}

// deliver invalidates in the backend. If that goes well but a restore could not be told, it must be done again.
func (c *Cache) deliver(ctx context.Context, scopes []backends.Scope) error {
	unannounced := c.announce(ctx, scopes)
	err := c.backend.Invalidate(ctx, scopes)
	if err == nil || unannounced == nil {
		c.record(scopes...)
	}
	return cmp.Or(unannounced, err)
}

func (c *Cache) fence(scopes ...backends.Scope) {
	for _, s := range scopes {
		if f := c.family(s.Family); f != nil {
			f.fence(s)
		}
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
