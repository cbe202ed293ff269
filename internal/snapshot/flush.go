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
	// flushTimeout is well below floorLife.
	flushTimeout = time.Hour
	// coldPatience is how long a flush waits for a restore that may be about to end.
	coldPatience = 3 * lag
)

// Flush saves the family. With a shared backend, another process's flush that begins later will do as well.
func (k *Manager) Flush(ctx context.Context) error {
	requested := time.Now()
	patience, cancel := context.WithTimeout(ctx, coldPatience)
	defer cancel()
	k.await(patience, func() bool { return !k.busy })
	return k.flush(ctx, func(latest *manifest) bool {
		return k.Shared && latest.Started.After(requested)
	})
}

// flushRegularly flushes whenever the latest snapshot, whoever made it, is older than the interval.
func (k *Manager) flushRegularly() {
	pause, retry := k.Config.Interval, time.Duration(0)
	// Processes that started together would otherwise meet at the lock each time.
	for wait.Sleep(k.running, pause+rand.N(pause/10+1), nil) {
		pause = k.Config.Interval
		err := k.flush(k.running, func(latest *manifest) bool {
			age := time.Since(latest.Started)
			recent := age >= 0 && age < k.Config.Interval
			if recent {
				pause -= age
			}
			return recent
		})
		if err == nil {
			retry = 0
		} else {
			retry = nextPause(retry)
			pause = min(pause, retry)
		}
	}
}

// flush does nothing if the latest snapshot will do.
func (k *Manager) flush(ctx context.Context, willDo func(latest *manifest) bool) error {
	ctx, cancel := context.WithTimeout(ctx, flushTimeout)
	defer cancel()
	defer context.AfterFunc(k.running, cancel)()
	select {
	case k.flushTurn <- struct{}{}:
		defer func() { <-k.flushTurn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	began := false
	round, err := k.warmRound(ctx)
	if err == nil {
		err = k.home.withLock(ctx, func(ctx context.Context) error {
			if _, err := k.home.soundHistory(ctx); err != nil {
				return err
			}
			latest, ids, err := k.tidy(ctx)
			if err != nil || latest != nil && willDo(latest) {
				return err
			}
			began = true
			k.begin(&k.status.Flush)
			return k.save(ctx, round, nextID(ids), latest)
		})
	}
	if !began && (err == nil || errors.Is(err, snapshots.ErrCold)) {
		return err
	}
	if !began {
		k.begin(&k.status.Flush)
	}
	if run := k.end(ctx, &k.status.Flush, err); err == nil {
		k.Logger.Info("a snapshot was flushed", runFields(run)...)
	} else if k.running.Err() == nil {
		k.Logger.Warn("a snapshot could not be flushed", zap.Error(err))
	}
	return err
}

// warmRound returns the round that made the family warm, which changes if the backend is wiped.
func (k *Manager) warmRound(ctx context.Context) (string, error) {
	if err := k.running.Err(); err != nil {
		return "", err // closing empties memory, and a flush's own context learns of it only later
	}
	marker, err := k.Archive.Claim(ctx, k.Family.Name, "")
	if err == nil && !marker.Warm {
		wait.Nudge(k.wake)
		err = snapshots.ErrCold
	}
	return marker.Round, err
}

// tidy removes what failed flushes have left. It returns the IDs of all snapshots, and the manifest of the
// latest one that could be restored here, if any.
func (k *Manager) tidy(ctx context.Context) (latest *manifest, ids []string, err error) {
	names, err := k.home.data.list(ctx)
	if err != nil {
		return nil, nil, err
	}
	ids = committed(names)
	for _, id := range ids {
		m, err := k.readManifest(ctx, id)
		if err != nil && !errors.Is(err, errUnusable) {
			return nil, nil, err
		}
		if err == nil && k.suits(m) == nil && !k.isSpoiled(id) {
			latest = m
			break
		}
	}
	return latest, ids, k.home.keepOnly(ctx, names, ids...)
}

// save writes a snapshot, and removes what that leaves unused.
func (k *Manager) save(ctx context.Context, round, id string, previous *manifest) error {
	m := &manifest{ID: id, Namespace: k.journal.namespace, Family: k.Family.Name, Fingerprint: k.Family.Fingerprint, Started: time.Now()}
	var err error
	if m.Watermark, err = k.markJournal(ctx); err != nil {
		return err
	}
	if m.Chunks, err = k.upload(ctx, id); err != nil {
		return err
	}
	if now, err := k.warmRound(ctx); err != nil {
		return err
	} else if now != round {
		return snapshots.ErrCold
	}
	if err := putJSON(ctx, k.home.data, id+manifestSuffix, kindManifest, m); err != nil {
		return err
	}

	ids, needed := []string{id}, []watermark{m.Watermark}
	if k.Config.KeepPrevious && previous != nil {
		ids, needed = append(ids, previous.ID), append(needed, previous.Watermark)
	}
	names, err := k.home.data.list(ctx)
	if err == nil {
		// If the lock was lost unnoticed, there may be a later snapshot.
		err = k.home.keepOnly(ctx, slices.DeleteFunc(names, func(name string) bool { return name[:min(len(name), 12)] > id[:12] }), ids...)
	}
	var past *history
	if err == nil {
		past, err = k.home.history(ctx)
	}
	if err == nil {
		err = k.home.shorten(ctx, past, needed...)
	}
	if err != nil {
		return fmt.Errorf("the snapshot is saved, but older objects are left: %w", err)
	}
	return nil
}

// markJournal returns a watermark under which every invalidation has taken effect in the family.
//
// In a shared backend they all have. Memory has had only those of its own process, so it takes the others now.
func (k *Manager) markJournal(ctx context.Context) (watermark, error) {
	if err := k.journal.Sync(ctx); err != nil {
		return nil, err
	}
	past, err := k.home.history(ctx)
	if err != nil {
		return nil, err
	}
	if k.Shared {
		return past.end(), nil
	}
	var failure error
	remove := func(s backends.Scope) {
		s.Family = k.Family.Name
		failure = errors.Join(failure, k.Remove(ctx, []backends.Scope{s}))
	}
	mark, err := k.home.replay(ctx, k.applied, k.journal.process, remove)
	if errors.Is(err, errUnusable) {
		k.Logger.Warn("the invalidations of another process cannot be read, so the family is emptied", zap.Error(err))
		remove(backends.Scope{})
		mark, err = past.end(), nil
	}
	if err = errors.Join(err, failure); err == nil {
		k.applied = mark
	}
	return mark, err
}
