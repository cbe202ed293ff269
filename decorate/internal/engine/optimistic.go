package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
)

// Staged is a value for one entry of an optimistic update.
type Staged struct {
	View  *View
	ID    func(context.Context) (string, error)
	Value entry.Boxed
}

// Optimistic shows the values while action runs, and commits them if that succeeds.
func Optimistic(ctx context.Context, action func(context.Context) error, staged []Staged) error {
	var update inflight.Update
	values, err := addAll(ctx, &update, staged)
	if err != nil {
		return err
	}
	catchUp(ctx, staged) // or a late signal from before the update would supersede it
	if ctx.Err() != nil {
		return ctx.Err()
	}
	update.Show()
	defer update.Withdraw()
	if err := action(withUpdate(ctx, &update)); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	catchUp(ctx, staged)
	for i, value := range values {
		err = cmp.Or(staged[i].View.commit(ctx, value), err)
	}
	return err
}

// withUpdate marks the context of an action, so that its own Set is known. A framework's context is left as it is,
// since the action may assert its type; those of package context are the ones that print themselves.
func withUpdate(ctx context.Context, update *inflight.Update) context.Context {
	if _, standard := ctx.(fmt.Stringer); !standard {
		return ctx
	}
	return WithControl(ctx, func(c *Control) { c.Update = update })
}

func addAll(ctx context.Context, update *inflight.Update, staged []Staged) (values []*inflight.Staged, _ error) {
	places := map[*Family]map[string]int{}
	for i, s := range staged {
		v := s.View
		if v == nil {
			return nil, errors.New("decorate: a Staged is zero; make one with Family.Stage")
		}
		id, err := s.ID(ctx)
		if err != nil {
			return nil, err
		}
		if first, twice := places[v.Family][id]; twice {
			return nil, FamilyError(v.Name, fmt.Errorf("one entry is staged twice, as values %d and %d; stage it once", first+1, i+1))
		}
		if places[v.Family] == nil {
			places[v.Family] = map[string]int{}
			v.l1.AwaitListener(ctx)
		}
		places[v.Family][id] = i
		e, refusal := v.newEntry(id, nil, s.Value, v.cache.clock.Time(), 0)
		if refusal != nil && !byPolicy(refusal) {
			return nil, FamilyError(v.Name, fmt.Errorf("a value cannot be staged: %w", refusal))
		}
		// The first connection empties L1, and would supersede the value.
		if err := v.admit(ctx, inflight.Set); err != nil {
			return nil, err
		}
		values = append(values, update.Add(v.table, id, e))
	}
	return values, nil
}

// catchUp waits, once for each cache, for other processes' invalidations. If that fails, the commit invalidates.
func catchUp(ctx context.Context, staged []Staged) {
	var done []*Cache
	for _, s := range staged {
		if c := s.View.cache; !slices.Contains(done, c) {
			c.invalidator.CatchUp(ctx)
			done = append(done, c)
		}
	}
}

// commit stores the value, which callers see throughout. After someone else's Set or invalidation it invalidates
// instead: the action may have changed the source since, and the cache would keep what it was before.
func (v *View) commit(ctx context.Context, s *inflight.Staged) error {
	defer s.LockCommit()()
	if s.Standing() == inflight.SetByAction && !controlOf(ctx).transaction().Open() {
		return nil
	}
	err := v.set(ctx, s.ID, v.result.Value(s.Entry), 0, s)
	if errors.Is(err, errSuperseded) {
		err = v.cache.Invalidate(ctx, v.keys.Scope(s.ID))
	}
	if errors.Is(err, invalidation.ErrClosed) {
		return invalidation.ErrClosed
	}
	if err != nil && !errors.Is(err, invalidation.ErrPending) && !errors.Is(err, errNotAdmitted) {
		v.logger.Warn("a staged value was not stored", zap.Error(err))
	}
	return nil
}
