package snapshot

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// flushTimeout is well below floorRetention, so no flush outlasts a floor that it may need.
	flushTimeout = time.Hour
	// restoreWait is how long a flush waits for a restore that may be about to end.
	restoreWait = 3 * journalLag
)

// Flush saves the family. With a shared backend, a flush that another process begins after this call counts too.
func (m *Manager) Flush(ctx context.Context) error {
	requested := time.Now()
	limited, cancel := context.WithTimeout(ctx, restoreWait)
	defer cancel()
	m.mu.Await(limited, func() bool { return m.phase == idle })
	return m.flush(ctx, func(latest *manifest) bool {
		return m.Shared && latest.Started.After(requested)
	})
}

// flushRegularly flushes whenever the latest snapshot, whoever made it, is older than the interval.
func (m *Manager) flushRegularly() {
	pause, retry := m.Config.Interval, time.Duration(0)
	// The jitter keeps processes that started together from contending for the lock each time.
	for wait.Sleep(m.running, pause+rand.N(pause/10+1), nil) {
		pause = m.Config.Interval
		err := m.flush(m.running, func(latest *manifest) bool {
			age := time.Since(latest.Started)
			recent := age >= 0 && age < m.Config.Interval
			if recent {
				pause -= age
			}
			return recent
		})
		if err == nil {
			retry = 0
		} else {
			retry = wait.Doubled(retry, firstRetry, longestRetry)
			pause = min(pause, retry)
		}
	}
}

// flush saves a snapshot, unless the latest one suffices.
func (m *Manager) flush(ctx context.Context, suffices func(latest *manifest) bool) error {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	defer context.AfterFunc(m.running, cancel)()
	if err := m.flushing.Acquire(ctx); err != nil {
		return err
	}
	defer m.flushing.Release()
	began := false
	round, err := m.warmRound(ctx)
	if err == nil {
		err = m.folders.withLock(ctx, func(ctx context.Context) error {
			if _, err := m.folders.repairJournal(ctx); err != nil {
				return err
			}
			latest, ids, err := m.removeOrphans(ctx)
			if err != nil || latest != nil && suffices(latest) {
				return err
			}
			began = true
			m.beginRun(&m.status.Flush)
			return m.save(ctx, round, nextID(ids), latest)
		})
	}
	if !began && (err == nil || errors.Is(err, snapshots.ErrCold)) {
		return err
	}
	if !began {
		m.beginRun(&m.status.Flush)
	}
	run := m.endRun(&m.status.Flush, err)
	m.Flushed(ctx, run)
	if err == nil {
		m.Logger.Info("a snapshot was flushed", runFields(run)...)
	} else if m.running.Err() == nil {
		m.Logger.Warn("a snapshot could not be flushed", zap.Error(err))
	}
	return err
}

// warmRound returns the round that made the family warm, which changes if the backend is wiped.
func (m *Manager) warmRound(ctx context.Context) (string, error) {
	if err := m.running.Err(); err != nil {
		return "", err // closing the cache empties memory, and ctx is cancelled only afterwards
	}
	marker, err := m.Archive.Claim(ctx, m.Family.Name, "")
	if err == nil && !marker.Warm {
		m.Wake()
		err = snapshots.ErrCold
	}
	return marker.Round, err
}

// removeOrphans removes what failed flushes have left. It returns the IDs of all snapshots, and the manifest of the
// latest one that could be restored here, if any.
func (m *Manager) removeOrphans(ctx context.Context) (latest *manifest, ids []string, err error) {
	names, err := m.folders.data.list(ctx)
	if err != nil {
		return nil, nil, err
	}
	ids = committed(names)
	for _, id := range ids {
		man, err := m.readManifest(ctx, id)
		if err != nil && !errors.Is(err, errUnusable) {
			return nil, nil, err
		}
		if err == nil && !m.isRejected(id) {
			latest = man
			break
		}
	}
	return latest, ids, m.folders.keepOnly(ctx, names, ids...)
}

// save writes a snapshot, and then removes older ones and the part of the journal that only they needed.
func (m *Manager) save(ctx context.Context, round, id string, previous *manifest) error {
	man := &manifest{ID: id, Namespace: m.journal.namespace, Family: m.Family.Name, Fingerprint: m.Family.Fingerprint, Started: time.Now()}
	var err error
	man.Watermark, err = m.takeWatermark(ctx)
	if err != nil {
		return err
	}
	man.Chunks, err = m.upload(ctx, id)
	if err != nil {
		return err
	}
	if now, err := m.warmRound(ctx); err != nil {
		return err
	} else if now != round {
		return snapshots.ErrCold // the backend was wiped during the scan
	}
	if err := putJSON(ctx, m.folders.data, id+manifestSuffix, kindManifest, man); err != nil {
		return err
	}

	ids, needed := []string{id}, []watermark{man.Watermark}
	if m.Config.KeepPrevious && previous != nil {
		ids, needed = append(ids, previous.ID), append(needed, previous.Watermark)
	}
	names, err := m.folders.data.list(ctx)
	if err == nil {
		// Leave later snapshots alone: another process may have made one, if the lock was lost unnoticed.
		err = m.folders.keepOnly(ctx, slices.DeleteFunc(names, func(name string) bool { return name[:min(len(name), 12)] > id[:12] }), ids...)
	}
	var l *listing
	if err == nil {
		l, err = m.folders.listJournal(ctx)
	}
	if err == nil {
		err = m.folders.trimJournal(ctx, l, needed...)
	}
	if err != nil {
		return fmt.Errorf("the snapshot is saved, but older objects are left: %w", err)
	}
	return nil
}

// takeWatermark returns a place in the journal up to which every invalidation has taken effect in the family.
//
//  1. An invalidation removes X.
//  2. It is journaled.
//  3. The flush takes the watermark.
//  4. The flush scans.
//
// In this order the scan cannot find the old X. If step 2 comes after step 3 it may, but then the record is after
// the watermark, and a restore applies it. In memory, step 1 happened only in the process that invalidated, so
// takeWatermark first applies the records of the others.
func (m *Manager) takeWatermark(ctx context.Context) (watermark, error) {
	if err := m.journal.Sync(ctx); err != nil {
		return nil, err
	}
	l, err := m.folders.listJournal(ctx)
	if err != nil {
		return nil, err
	}
	if m.Shared {
		return l.end(), nil
	}
	var failure error
	remove := func(s backends.Scope) {
		s.Family = m.Family.Name
		failure = errors.Join(failure, m.Remove(ctx, []backends.Scope{s}))
	}
	mark, err := m.folders.readJournal(ctx, m.applied, m.journal.process, remove)
	if errors.Is(err, errUnusable) {
		m.Logger.Warn("the invalidations of another process cannot be read, so the family is emptied", zap.Error(err))
		remove(backends.Scope{})
		mark, err = l.end(), nil
	}
	err = errors.Join(err, failure)
	if err == nil {
		m.applied = mark
	}
	return mark, err
}
