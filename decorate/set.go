package decorate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/planner"
)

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
		return familyError(f.view.name, fmt.Errorf("SetFor got a TTL of %v; it must be positive", ttl))
	}
	return f.set(ctx, a, v, min(ttl, f.view.ceiling))
}

func (f *Family[A, R]) set(ctx context.Context, a A, v R, ttl time.Duration) error {
	id, err := f.id(ctx, a)
	if err != nil {
		return err
	}
	f.view.local.AwaitListener(ctx)
	return f.view.set(ctx, id, &v, ttl, nil)
}

// set takes a ttl of zero for the view's own. commits is the stage that v is the value of, if any.
func (f *view) set(ctx context.Context, id string, v entry.Boxed, ttl time.Duration, commits *stage) error {
	lifetimeOf := f.lifetimeOf
	if ttl > 0 {
		lifetimeOf = func(entry.Boxed) entry.Lifetime { return entry.Lifetime{TTL: ttl} }
	}
	scope := f.keys.Scope(id)
	if f.disabled || f.cache.closed() || controlOf(ctx).transaction().Open() {
		return f.cache.invalidate(ctx, []backends.Scope{scope})
	}
	var value backends.Value
	e, refusal := f.adopt(id, v, lifetimeOf)
	if refusal == nil && f.remote != nil {
		value, refusal = f.codec.Encode(id, e)
	}
	if refusal == nil {
		return f.replace(ctx, id, &ticket{entry: e, encoded: &value, sets: true, install: true}, commits)
	}
	err := f.cache.invalidate(ctx, []backends.Scope{scope})
	if byChoice(refusal) || errors.Is(refusal, errNotAdmitted) && f.results.Storage == planner.Membership {
		return err // where only true is stored, that is how false is set
	}
	return errors.Join(familyError(f.name, fmt.Errorf("the entry was invalidated and not set: %w", refusal)), err)
}

// replace fences twice, for the reason that invalidateNow does.
func (l *layers) replace(ctx context.Context, id string, t *ticket, commits *stage) error {
	l.cache.inv.Record(l.keys.Scope(id))
	l.begin(t, &flight.Run{Context: ctx}, id)
	scope, tickets := l.keys.Scope(id), []*ticket{t}
	if t.blind = l.cache.link.Await(ctx); t.blind == nil {
		t.blind = l.cache.inv.Announce(ctx, []backends.Scope{scope})
	}
	if !l.enterReplacement(t, commits) {
		return errSuperseded
	}
	defer l.cache.inv.Record(scope)
	defer l.end(t)
	if l.remote == nil {
		return nil
	}
	if t.blind == nil {
		l.remote.ask(ctx, tickets, []backends.Read{{Entry: scope.Entry, Mode: backends.Replace}})
	}
	// What another process does from now on removes the lease, and what it has done is heard by catching up.
	if commits != nil && (t.blind != nil || t.leased() && (!l.cache.inv.CatchUp(ctx) || commits.fate() != ChangeNone)) {
		t.install = false
		return errSuperseded
	}
	if t.leased() {
		l.remote.write(ctx, tickets, backends.Publish)
	}
	return l.sealReplacement(t)
}

// enterReplacement is the first fence of a Set. It does nothing, and returns false, for a superseded stage.
func (l *layers) enterReplacement(t *ticket, commits *stage) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if t.outranks = l.staged; commits != nil {
		if commits.superseded != ChangeNone {
			return false
		}
		t.outranks = commits.number
	}
	l.fenceLocked(l.keys.Scope(t.id), nil)
	l.register(t, false)
	return true
}

// sealReplacement is the second fence of a Set or a reload. If the backend may still have the old value, it
// queues an invalidation first.
func (l *layers) sealReplacement(t *ticket) (err error) {
	scope := l.keys.Scope(t.id)
	if t.blind != nil {
		err = l.cache.inv.Postpone([]backends.Scope{scope}, t.blind)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fenceLocked(scope, t)
	return err
}
