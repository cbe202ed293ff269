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

// restore makes one attempt. If it returns nil the family is warm, with or without a snapshot.
//
// wiped is true if this process has seen the family warm before. Other processes are then probably running too,
// with invalidations on their way to the journal, so restore waits for those before it inserts anything.
func (m *Manager) restore(state markerState, wiped bool) error {
	c := &claim{manager: m, state: state, journaledBy: time.Now().Add(journalLag)}
	m.setRestoring()
	m.beginRun(&m.status.Restore)

	timeout := fmt.Errorf("the restore took longer than %v: %w", m.Config.RestoreTimeout, context.DeadlineExceeded)
	// The wait for the journal does not count towards the timeout. The max is in case the sum overflows.
	allowed := max(m.Config.RestoreTimeout+journalLag, m.Config.RestoreTimeout)
	ctx, cancel := context.WithTimeoutCause(m.running, allowed, timeout)
	defer cancel()
	var rejections error
	err := c.whileHeld(ctx, func(ctx context.Context) (err error) {
		if wiped {
			wait.Sleep(ctx, journalLag, nil)
		}
		rejections, err = m.restoreLatest(ctx, c)
		return err
	})
	if err == nil {
		err = c.update(m.running, func(s *markerState) { s.Warm, s.Owner, s.progress = true, "", progress{Rejected: s.Rejected} })
	}
	if err != nil {
		_ = cleanUp(context.Background(), c.release) // or the claim expires
	}

	run := m.endRun(&m.status.Restore, errors.Join(rejections, err))
	m.Restored(m.running, run)
	if err != nil && m.running.Err() == nil {
		m.Logger.Warn("a restore failed, so the family is cold until it is tried again", zap.Error(err))
	} else if err == nil && run.Bytes > 0 {
		m.Logger.Info("a restore has ended", runFields(run)...)
	}
	return err
}

// restoreLatest restores the latest usable snapshot, if there is one. rejections says why later ones were unusable.
func (m *Manager) restoreLatest(ctx context.Context, c *claim) (rejections, err error) {
	if err := m.journal.Sync(ctx); err != nil {
		return nil, err
	}
	for {
		if err := m.undo(ctx, c); err != nil {
			return rejections, err
		}
		id, err := m.chooseSnapshot(ctx, c.current())
		if err != nil {
			return rejections, err
		} else if id == "" {
			return rejections, m.startCold(ctx)
		}
		err = m.restoreSnapshot(ctx, c, id)
		if !errors.Is(err, errUnusable) {
			return rejections, err
		}
		m.Logger.Warn("a snapshot cannot be restored; without an earlier one the family starts cold", zap.Error(err))
		rejections = errors.Join(rejections, err)
		// Start a new round, so that processes which have joined this one can insert no more.
		if err := c.update(ctx, func(s *markerState) {
			s.Round, s.progress = randomID(), progress{Undo: s.Snapshot != "", Rejected: append(slices.Clip(s.Rejected), id)}
		}); err != nil {
			return rejections, err
		}
	}
}

// chooseSnapshot returns the ID of the snapshot that the round has begun, or else of the latest that is not rejected.
func (m *Manager) chooseSnapshot(ctx context.Context, s markerState) (string, error) {
	if _, ok := snapshotOf(s.Snapshot); ok {
		return s.Snapshot, nil
	}
	names, err := m.folders.data.list(ctx)
	for _, id := range committed(names) {
		if !slices.Contains(s.Rejected, id) {
			return id, nil
		}
	}
	if err == nil && s.Rejected == nil && len(names) > 0 {
		m.Logger.Warn("a snapshot's manifest is missing, or its flush never ended, so the family starts cold")
	}
	return "", err
}

// undo empties the family after a rejected snapshot, so that two snapshots never mix. Newer values go too.
func (m *Manager) undo(ctx context.Context, c *claim) error {
	if !c.current().Undo {
		return nil
	}
	if err := m.Remove(ctx, []backends.Scope{{Family: m.Family.Name}}); err != nil {
		return err
	}
	m.mu.Update(func() { m.status.Restore.Entries = 0 })
	return c.update(ctx, func(s *markerState) { s.Undo = false })
}

// startCold counts the whole journal as applied to a family in memory, since nothing was restored into it.
func (m *Manager) startCold(ctx context.Context) error {
	if m.Shared {
		return nil
	}
	l, err := m.folders.listJournal(ctx)
	if l != nil && (err == nil || errors.Is(err, errUnusable)) {
		m.applied, err = l.end(), nil
	}
	return err
}

// restoreSnapshot inserts a snapshot's entries. If the round's first read of the journal may have come before
// c.journaledBy, it catches up with the journal then.
func (m *Manager) restoreSnapshot(ctx context.Context, c *claim, id string) error {
	state := c.current()
	resumed := state.Snapshot != ""
	mustCatchUp := resumed || time.Now().Before(c.journaledBy)
	r, err := m.newRestorer(ctx, state, id)
	if err != nil {
		return err
	}
	defer r.stop()
	if !resumed {
		if err := c.update(ctx, func(s *markerState) { s.Snapshot, s.Read = id, r.read }); err != nil {
			return err
		}
	}
	m.setRestorer(r)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := r.restoreAll(ctx); err != nil {
			return err
		}
		m.setInserted()
		return c.update(ctx, func(s *markerState) { s.Complete = true })
	})
	read := r.read
	if mustCatchUp {
		group.Go(func() (err error) {
			wait.Sleep(ctx, time.Until(c.journaledBy), nil)
			read, err = m.catchUp(ctx, c, r)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	m.applied = read
	return nil
}

// catchUp invalidates what has been journaled since the round first read the journal, and returns the new end.
//
//  1. Another process invalidates X. There is no restore yet, so the marker logs nothing.
//  2. This process claims the marker, reads the journal, which still lacks X, and inserts the old X.
//  3. Within journalLag, X reaches the journal.
//  4. catchUp finds X, adds it to the marker's log so that no later insertion brings it back, and removes it.
//
// Scopes that the log already has are skipped: they were invalidated during the round, perhaps by a Set whose value
// must stay. But if an earlier owner stopped in the middle of step 4, the log proves nothing, and none is skipped.
func (m *Manager) catchUp(ctx context.Context, c *claim, r *restorer) (watermark, error) {
	state := c.current()
	var scopes []backends.Scope
	seen := newScopeSet()
	read, err := m.folders.readJournal(ctx, state.Read, "", func(scope backends.Scope) {
		if len(scopes) == backends.LogLimit {
			scope = backends.Scope{} // the whole family
		}
		scope.Family = m.Family.Name
		if !seen.all && !seen.has(scope) {
			seen.add(scope)
			scopes = append(scopes, scope)
		}
	})
	if err == nil {
		err = r.insert(ctx, nil) // fetches the rest of the log
	}
	if err != nil {
		return nil, err
	}
	if !state.CatchingUp {
		scopes = slices.DeleteFunc(scopes, r.isLogged)
	}
	if len(scopes) == 0 {
		return read, nil
	}
	if err := c.update(ctx, func(s *markerState) { s.CatchingUp = true }); err != nil {
		return nil, err
	}
	if err := m.Archive.Log(ctx, scopes); err != nil {
		return nil, err
	}
	if err := m.Remove(ctx, scopes); err != nil {
		return nil, err
	}
	return read, c.update(ctx, func(s *markerState) { s.CatchingUp = false })
}
