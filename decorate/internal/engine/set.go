package engine

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/planner"
)

// A Set and a reload replace a value as finally as an invalidation removes one. So they fence twice, and record and
// announce the change, for the reasons that package invalidation gives.

var errSuperseded = errors.New("the entry may have changed since its value was staged")

// Set stores a value, or invalidates the entry if it cannot. A ttl of zero is the view's own.
func (v *View) Set(ctx context.Context, id string, value entry.Boxed, ttl time.Duration) error {
	v.l1.AwaitListener(ctx)
	return v.set(ctx, id, value, ttl, nil)
}

// set takes the staged value that it commits, or nil.
func (v *View) set(ctx context.Context, id string, value entry.Boxed, ttl time.Duration, commits *inflight.Staged) error {
	if v.settings.Disabled || v.cache.closed() || controlOf(ctx).transaction().Open() {
		return v.cache.Invalidate(ctx, v.keys.Scope(id))
	}
	var encoded backends.Value
	e, refusal := v.newEntry(id, value, ttl)
	if refusal == nil && v.l2 != nil {
		encoded, refusal = v.codec.Encode(id, e)
	}
	if refusal == nil {
		return v.replace(ctx, &inflight.Call{ID: id, Mode: inflight.Set, Entry: e, Fill: inflight.FillPending}, encoded, commits)
	}
	err := v.cache.Invalidate(ctx, v.keys.Scope(id))
	// Where only true is stored, invalidating is how false is set. Any other plan's refusal is an error.
	if byPolicy(refusal) && (!errors.Is(refusal, errNotAdmitted) || v.result.Storage == planner.Membership) {
		return err
	}
	return errors.Join(FamilyError(v.Name, fmt.Errorf("the entry was invalidated and not set: %w", refusal)), err)
}

func (f *Family) replace(ctx context.Context, c *inflight.Call, encoded backends.Value, commits *inflight.Staged) error {
	invalidator, scope := f.cache.invalidator, f.keys.Scope(c.ID)
	invalidator.Record(scope)
	f.table.Prepare(c, &flight.Run{Context: ctx})
	c.L2.Err = f.cache.link.Await(ctx)
	if c.L2.Err == nil {
		c.L2.Err = invalidator.Announce(ctx, []backends.Scope{scope})
	}
	if !f.table.BeginSet(c, commits) {
		return errSuperseded
	}
	defer invalidator.Record(scope)
	defer f.table.End(c)
	if f.l2 == nil {
		return nil
	}
	if c.L2.Err == nil {
		f.table.ClearChanged(c)
		c.L2 = l2.StateOf(f.l2.Read(ctx, backends.Read{Entry: scope.Entry, Mode: backends.Replace})[0])
	}
	if commits != nil && !f.mayCommit(ctx, c, commits) {
		c.Fill = inflight.FillRejected
		return errSuperseded
	}
	if c.L2.MayWrite() {
		f.writeL2(ctx, []*inflight.Call{c}, []backends.Update{f.l2.NewUpdate(backends.Publish, c.ID, c.L2.Token, encoded)}, false)
	}
	return f.finishReplacing(c)
}

// mayCommit reports whether no other process can have changed the entry since the value was staged. What one does
// from now on removes the call's lease, and what it has done so far is learned by catching up.
func (f *Family) mayCommit(ctx context.Context, c *inflight.Call, s *inflight.Staged) bool {
	if !c.L2.MayWrite() {
		return c.L2.Err == nil
	}
	return f.cache.invalidator.CatchUp(ctx) && s.SupersededBy() == inflight.ChangeNone
}

// finishReplacing is the second fence. If L2 may still have the old value, it queues an invalidation first.
func (f *Family) finishReplacing(c *inflight.Call) (err error) {
	if c.L2.Err != nil {
		err = f.cache.invalidator.Postpone([]backends.Scope{f.keys.Scope(c.ID)}, c.L2.Err)
	}
	f.table.FenceOthers(c)
	return err
}

// publish writes the results of a reload as a Set would.
func (ld *load) publish(ctx context.Context, calls []*inflight.Call, updates []backends.Update) {
	v, scopes := ld.view, ld.storableScopes()
	v.cache.invalidator.Record(scopes...)
	announceErr := v.cache.invalidator.Announce(ctx, scopes)
	if v.l2 == nil {
		return
	}
	v.writeL2(ctx, calls, updates, ld.keepsTokens())
	for _, it := range ld.items {
		if it.Fill.Storable() {
			it.L2.Err = cmp.Or(it.L2.Err, announceErr)
			_ = v.finishReplacing(&it.Call) // a failure is replayed, and no concern of this caller
		}
	}
}

func (ld *load) storableScopes() (scopes []backends.Scope) {
	for _, it := range ld.items {
		if it.Fill.Storable() {
			scopes = append(scopes, ld.view.keys.Scope(it.ID))
		}
	}
	return scopes
}

// invalidateUnreplaced keeps a reload's promise when its fill was rejected and the old value is still there:
//
//  1. Reload A seizes the entry, whose old value stays, and loads the new one.
//  2. Reload B seizes the entry, so A's fill is rejected.
//  3. A returns the new value, and B fails. Later calls would get the old one.
func (ld *load) invalidateUnreplaced(ctx context.Context) {
	var scopes []backends.Scope
	for _, it := range ld.items {
		if it.Fill == inflight.FillRejected && ld.view.mayHoldOld(ctx, it) {
			scopes = append(scopes, ld.view.keys.Scope(it.ID))
		}
	}
	_ = ld.view.cache.invalidator.InvalidateNow(ctx, scopes) // a failure is replayed, and no concern of this caller
}

func (f *Family) mayHoldOld(ctx context.Context, it *item) bool {
	if it.old != nil && f.l1.Peek(it.ID) == it.old {
		return true
	}
	if f.l2 == nil {
		return false
	}
	now := f.l2.Poll(ctx, it.ID)
	return now.Err != nil || now.Found && it.seized != nil && now.Value.Label == it.seized.Label && bytes.Equal(now.Value.Data, it.seized.Data)
}
