package decorate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/planner"
)

// Set stores v as the result for a. It is as final as invalidating the entry: no load that began before it
// can overwrite v. If the backend cannot be reached, the error wraps [ErrPending], and an invalidation is
// replayed in its place.
//
// A value that cannot be stored invalidates the entry and gives an error.
func (f *Family[A, R]) Set(ctx context.Context, a A, v R) error {
	return f.set(ctx, a, v, lifetime{f.ttl, f.sliding})
}

// SetFor is [Family.Set] for an entry that expires after ttl, which must be positive.
func (f *Family[A, R]) SetFor(ctx context.Context, a A, v R, ttl time.Duration) error {
	if ttl <= 0 {
		return familyError(f.name, fmt.Errorf("SetFor got a TTL of %v; it must be positive", ttl))
	}
	return f.set(ctx, a, v, lifetime{ttl: ttl})
}

func (f *Family[A, R]) set(ctx context.Context, a A, v R, life lifetime) error {
	id, err := f.id(ctx, a)
	if err != nil {
		return err
	}
	scope := backends.Scope{Family: f.family, Reach: backends.OneEntry, Entry: f.locate(id)}
	if f.disabled || f.cache.closed() {
		return f.cache.invalidate(ctx, []backends.Scope{scope})
	}
	var value backends.Value
	e, refusal := f.adopt(id, v, life)
	if refusal == nil && f.remote != nil {
		value, refusal = f.remote.encode(id, e)
	}
	if refusal == nil {
		return f.replace(ctx, id, scope, e, value)
	}
	err = f.cache.invalidate(ctx, []backends.Scope{scope})
	if errors.Is(refusal, errNotAdmitted) && f.plan.Storage() == planner.Membership {
		return err // where only true is stored, this is how false is set
	}
	return errors.Join(familyError(f.name, fmt.Errorf("the entry was invalidated and not set: %w", refusal)), err)
}

// replace fences twice, for the reason that invalidate does.
func (l *layers[R]) replace(ctx context.Context, id string, scope backends.Scope, e *entry[R], value backends.Value) error {
	err := l.cache.link.await(ctx)
	t := l.newTicket(&flight.Run{Context: ctx}, id)
	t.entry, t.install, t.blind = e, true, err != nil
	defer l.end(t)
	l.mu.Lock()
	l.fenceLocked(scope, nil)
	l.register(t, false)
	l.mu.Unlock()
	if l.remote == nil {
		return nil
	}
	if err == nil {
		err = l.remote.ask(ctx, t, backends.Read{Entry: scope.Entry, Mode: backends.Replace}).Err
	}
	if t.leased {
		err = l.remote.write(ctx, t, e, backends.Publish, value)
	}
	if err != nil {
		err = l.cache.postpone([]backends.Scope{scope}, err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fenceLocked(scope, t)
	return err
}
