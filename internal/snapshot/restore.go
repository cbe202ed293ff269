package snapshot

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// restore makes one attempt on a marker that this process has been given, and reports whether the family is
// warm now, with or without a snapshot.
//
// wiped says that this process has seen the family warm. Others are then likely to be running too, with
// invalidations on their way to the journal, so it waits for those before it inserts anything.
func (k *Manager) restore(marker backends.Marker, wiped bool) bool {
	c := &claim{keeper: k, marker: marker, note: parseNote(marker.Note)}
	journaled := time.Now().Add(lag)
	k.stir()
	k.begin(&k.status.Restore)

	timeout := fmt.Errorf("the restore took longer than %v: %w", k.Config.RestoreTimeout, context.DeadlineExceeded)
	// Waiting for the journal is not the restore's own slowness. The max is for a timeout so long that the sum overflows.
	allowed := max(k.Config.RestoreTimeout+lag, k.Config.RestoreTimeout)
	ctx, cancel := context.WithTimeoutCause(k.running, allowed, timeout)
	defer cancel()
	held, stop := c.keep(ctx)
	if wiped {
		wait.Sleep(held, lag, nil)
	}
	fault, err := k.restoreAny(held, c, journaled)
	if err != nil && held.Err() != nil {
		err = context.Cause(held)
	}
	if stop(); err == nil {
		err = c.advance(k.running, func(m *backends.Marker, n *note) { m.Warm, m.Owner, *n = true, "", note{Spoiled: n.Spoiled} })
	}
	if err != nil {
		c.yield()
	}

	run := k.end(k.running, &k.status.Restore, errors.Join(fault, err))
	if err != nil && k.running.Err() == nil {
		k.Logger.Warn("a restore failed, so the family is cold until it is tried again", zap.Error(err))
	} else if err == nil && run.Bytes > 0 {
		k.Logger.Info("a restore has ended", runFields(run)...)
	}
	return err == nil
}

// restoreAny restores the latest snapshot that is usable, if any is. fault is why later ones were not.
func (k *Manager) restoreAny(ctx context.Context, c *claim, journaled time.Time) (fault, err error) {
	if err := k.journal.Sync(ctx); err != nil {
		return nil, err
	}
	for {
		if err := k.undo(ctx, c); err != nil {
			return fault, err
		}
		id, err := k.choose(ctx, c)
		if err != nil {
			return fault, err
		} else if id == "" {
			return fault, k.startCold(ctx)
		}
		if err = k.restoreOne(ctx, c, id, journaled); !errors.Is(err, errUnusable) {
			return fault, err
		}
		k.Logger.Warn("a snapshot cannot be restored; without an earlier one the family starts cold", zap.Error(err))
		fault = errors.Join(fault, err)
		// A new round stops whoever has joined this one from inserting.
		if err := c.advance(ctx, func(m *backends.Marker, n *note) {
			m.Round, *n = randomID(), note{Undo: n.Snapshot != "", Spoiled: append(slices.Clip(n.Spoiled), id)}
		}); err != nil {
			return fault, err
		}
	}
}

// choose returns the snapshot that the round has begun, or else the latest that is not spoiled.
func (k *Manager) choose(ctx context.Context, c *claim) (string, error) {
	_, n := c.state()
	if _, ok := snapshotOf(n.Snapshot); ok {
		return n.Snapshot, nil
	}
	names, err := k.home.data.list(ctx)
	for _, id := range committed(names) {
		if !slices.Contains(n.Spoiled, id) {
			return id, nil
		}
	}
	if err == nil && n.Spoiled == nil && len(names) > 0 {
		k.Logger.Warn("a snapshot's manifest is missing, or its flush never ended, so the family starts cold")
	}
	return "", err
}

// undo removes what a spoiled snapshot has inserted, so that two are never mixed. Newer values go with it.
func (k *Manager) undo(ctx context.Context, c *claim) error {
	if _, n := c.state(); !n.Undo {
		return nil
	}
	if err := k.Remove(ctx, []backends.Scope{{Family: k.Family.Name}}); err != nil {
		return err
	}
	k.update(func() { k.status.Restore.Entries = 0 })
	return c.advance(ctx, func(_ *backends.Marker, n *note) { n.Undo = false })
}

// startCold notes that memory, which has had nothing from a snapshot, owes nothing to the journal so far.
func (k *Manager) startCold(ctx context.Context) error {
	if k.Shared {
		return nil
	}
	past, err := k.home.history(ctx)
	if past != nil && (err == nil || errors.Is(err, errUnusable)) {
		k.applied, err = past.end(), nil
	}
	return err
}

// restoreOne inserts a snapshot's entries, and reads the journal again once all that was invalidated before the
// claim has had time to get there.
func (k *Manager) restoreOne(ctx context.Context, c *claim, id string, journaled time.Time) error {
	round, n := c.state()
	late := n.Snapshot != "" || time.Now().Before(journaled)
	s, err := k.openSession(ctx, round, id, n.Next)
	if err != nil {
		return err
	}
	defer s.close()
	if n.Snapshot == "" {
		if err := c.advance(ctx, func(_ *backends.Marker, n *note) { n.Snapshot, n.Read = id, s.read }); err != nil {
			return err
		}
	}
	k.use(s)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := s.restoreAll(ctx); err != nil {
			return err
		}
		k.demands.Store(nil)
		k.update(func() { k.settled = true })
		return c.advance(ctx, func(_ *backends.Marker, n *note) { n.Complete = true })
	})
	read := s.read
	if late {
		group.Go(func() (err error) {
			wait.Sleep(ctx, time.Until(journaled), nil)
			read, err = k.catchUp(ctx, c, s)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	k.applied = read
	return nil
}

// catchUp invalidates what has been journaled since the round first read it, and returns how far it
// goes now. It leaves out what the marker's log has: that has been invalidated during the round, and may be a Set.
func (k *Manager) catchUp(ctx context.Context, c *claim, s *session) (watermark, error) {
	_, n := c.state()
	var scopes []backends.Scope
	seen := newFilter()
	read, err := k.home.replay(ctx, n.Read, "", func(scope backends.Scope) {
		if scope.Family = k.Family.Name; len(scopes) == backends.LogLimit {
			scope = backends.Scope{Family: k.Family.Name}
		}
		if !seen.all && !seen.has(scope) {
			seen.add(scope)
			scopes = append(scopes, scope)
		}
	})
	if err == nil {
		err = s.insert(ctx, nil)
	}
	if err != nil {
		return nil, err
	}
	if scopes = slices.DeleteFunc(scopes, func(scope backends.Scope) bool { return !n.CatchingUp && s.logged(scope) }); len(scopes) == 0 {
		return read, nil
	}
	if err := c.advance(ctx, func(_ *backends.Marker, n *note) { n.CatchingUp = true }); err != nil {
		return nil, err
	}
	if err := k.Archive.Log(ctx, scopes); err != nil {
		return nil, err
	}
	if err := k.Remove(ctx, scopes); err != nil {
		return nil, err
	}
	return read, c.advance(ctx, func(_ *backends.Marker, n *note) { n.CatchingUp = false })
}
