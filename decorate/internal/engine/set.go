package engine

import (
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

// set is also how an optimistic update commits a staged value. commits is nil otherwise.
func (v *View) set(ctx context.Context, id string, value entry.Boxed, ttl time.Duration, commits *inflight.Staged) error {
	if v.settings.Disabled || v.cache.closed() || controlOf(ctx).transaction().Open() {
		return v.cache.Invalidate(ctx, v.keys.Scope(id))
	}
	if flight.Unreliable(ctx) {
		v.reportUnstored(ctx, errUnreliableContext)
		return v.cache.Invalidate(ctx, v.keys.Scope(id))
	}
	var encoded backends.Value
	e, refusal := v.newEntry(id, nil, value, v.cache.clock.Time(), ttl)
	if refusal == nil && v.l2 != nil {
		encoded, refusal = v.codec.Encode(id, e)
	}
	if refusal == nil {
		return v.replace(ctx, &inflight.Call{ID: id, Mode: inflight.Set, Entry: e, Fill: inflight.FillPending}, encoded, commits)
	}
	err := v.cache.Invalidate(ctx, v.keys.Scope(id))
	// A membership plan stores only true, so setting false just invalidates. Any other plan's refusal is an error.
	if byPolicy(refusal) && (!errors.Is(refusal, errNotAdmitted) || v.result.Storage == planner.Membership) {
		return err
	}
	return errors.Join(FamilyError(v.Name, fmt.Errorf("the entry was invalidated and not set: %w", refusal)), err)
}

func (f *Family) replace(ctx context.Context, c *inflight.Call, encoded backends.Value, commits *inflight.Staged) error {
	invalidator, scope := f.cache.invalidator, f.keys.Scope(c.ID)
	invalidator.Record(scope)
	run := &flight.Run{}
	run.Start(ctx)
	defer run.Returned()
	f.table.Prepare(c, run)
	c.L2.Err = f.cache.link.Await(ctx)
	if c.L2.Err == nil {
		c.L2.Err = invalidator.Announce(ctx, []backends.Scope{scope})
	}
	registered := f.table.BeginSet(c, commits, controlOf(ctx).update())
	if !registered {
		return errSuperseded
	}
	defer invalidator.Record(scope)
	defer f.table.End(c)
	if f.l2 == nil {
		return nil
	}
	if c.L2.Err == nil {
		f.table.ClearChanged(c)
		results := f.l2.Read(ctx, backends.Read{Entry: scope.Entry, Mode: backends.Replace})
		c.L2 = l2.StateOf(results[0])
		f.l2.Report(ctx, results)
	}
	if commits != nil {
		if err := f.confirmStaged(ctx, c, commits); err != nil {
			c.Fill = inflight.FillRejected
			return err
		}
	}
	if c.L2.MayWrite() {
		f.writeL2(ctx, []*inflight.Call{c}, []backends.Update{f.l2.NewUpdate(backends.Publish, c.ID, c.L2.Token, encoded)}, false)
	}
	return f.finishReplacing(c)
}

// confirmStaged fails if another process may have changed the entry since the value was staged. What one does from
// now on removes the call's lease, and what it has done so far is learned by catching up.
func (f *Family) confirmStaged(ctx context.Context, c *inflight.Call, s *inflight.Staged) error {
	unchanged := c.L2.Err == nil
	if c.L2.MayWrite() {
		unchanged = f.cache.invalidator.CatchUp(ctx) && s.Standing() == inflight.Unchanged
	}
	if !unchanged {
		return errSuperseded
	}
	return nil
}

// finishReplacing is the second fence. If L2 may still have the old value, it queues an invalidation first.
func (f *Family) finishReplacing(c *inflight.Call) (err error) {
	if c.L2.Err != nil {
		err = f.cache.invalidator.Postpone([]backends.Scope{f.keys.Scope(c.ID)}, c.L2.Err)
	}
	f.table.FenceOthers(c)
	return err
}
