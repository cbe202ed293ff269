package decorate

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/snapshot"
	"github.com/cachewrap/cachewrap/snapshots"
)

// WithSnapshots gives the Cache a store for the families that have [Snapshot]. The Cache also journals its
// invalidations there, so every process that invalidates such a family needs it, whether or not it defines one.
func WithSnapshots(store snapshots.Store) Option {
	return option(func(c *config) { c.store = store })
}

// Snapshot saves the family to the store of [WithSnapshots], and restores it whenever it is cold.
func Snapshot(config snapshots.Config) FamilyOption {
	return func(s *settings) { s.snapshot = &config }
}

// NoSnapshot undoes [Snapshot].
func NoSnapshot() FamilyOption {
	return func(s *settings) { s.snapshot = nil }
}

var errNoSnapshot = errors.New("it has no snapshots; define it with decorate.Snapshot")

// FlushSnapshot saves the family now, after any flush that is under way in any process. It waits a few seconds
// for a restore to end, and then fails with [snapshots.ErrCold].
func (f *Family[A, R]) FlushSnapshot(ctx context.Context) error {
	if f.view.keeper == nil {
		return familyError(f.view.name, errNoSnapshot)
	}
	return f.view.flushSnapshot(ctx)
}

// SnapshotStatus returns the progress and the results of the family's restores and flushes in this process.
func (f *Family[A, R]) SnapshotStatus() snapshots.Status {
	return f.view.snapshotStatus()
}

// FlushSnapshots is [Family.FlushSnapshot] for every family that has snapshots.
func (c *Cache) FlushSnapshots(ctx context.Context) error {
	return errors.Join(c.flushSnapshots(ctx)...)
}

// SnapshotStatus is [Family.SnapshotStatus] for every family that has snapshots, by name.
func (c *Cache) SnapshotStatus() map[string]snapshots.Status {
	all := map[string]snapshots.Status{}
	for _, f := range c.allFamilies() {
		if f.keeper != nil {
			all[f.name] = f.keeper.Status()
		}
	}
	return all
}

func (c *Cache) flushSnapshots(ctx context.Context) (errs []error) {
	for _, f := range c.allFamilies() {
		errs = append(errs, f.flushSnapshot(ctx))
	}
	return errs
}

// flushAtShutdown leaves a cold family's snapshot as it is, which is no failure. It also gives the journal more
// time than Close would.
func (c *Cache) flushAtShutdown(ctx context.Context) (err error) {
	for _, failure := range c.flushSnapshots(ctx) {
		if errors.Is(failure, snapshots.ErrCold) {
			c.logger.Info("a family is not flushed at shutdown", zap.Error(failure))
		} else {
			err = errors.Join(err, failure)
		}
	}
	if c.journal != nil {
		_ = c.journal.Sync(ctx) // Close reports what is left
	}
	return err
}

func (l *layers) flushSnapshot(ctx context.Context) error {
	switch {
	case l.keeper == nil:
		return nil
	case l.cache.closed():
		return ErrClosed
	}
	if err := l.keeper.Flush(ctx); err != nil {
		return familyError(l.name, fmt.Errorf("flushing its snapshot: %w", err))
	}
	return nil
}

func (l *layers) snapshotStatus() (status snapshots.Status) {
	if l.keeper != nil {
		status = l.keeper.Status()
	}
	return status
}

func (l *layers) newKeeper() (*snapshot.Manager, error) {
	c := l.cache
	subject := snapshot.Params{
		Config: *l.snapshot, Family: l.stored, Archive: c.archive, Shared: c.archive != nil,
		MaxValueSize: l.maxValueSize, Logger: l.logger,
		Now:      func() time.Time { return c.now().Time() },
		Ready:    c.link.Await,
		Saves:    l.saves,
		Remove:   c.inv.Remove,
		Restored: l.noteRun(metrics.Restore),
		Flushed:  l.noteRun(metrics.Flush),
	}
	switch {
	case c.journal == nil:
		return nil, errors.New("it has decorate.Snapshot, but the Cache has no store; pass decorate.WithSnapshots to New")
	case subject.Shared:
	case c.backend != nil && c.backend.Coordinates():
		return nil, errors.New("it has decorate.Snapshot, but the backend is not a backends.Archive")
	case l.local == nil:
		return nil, errors.New("it has decorate.Snapshot, but stores nothing; give it a LocalSize or a backend")
	default:
		l.archive = &localArchive{layers: l}
		subject.Archive = l.archive
	}
	return snapshot.NewManager(c.running, c.journal, subject), nil
}

// saves leaves out what this process could not read, and what it is still trying to invalidate.
func (l *layers) saves(item backends.Item) bool {
	return l.codec.Recognizes(item.Value) && !l.cache.inv.Pending(l.family, item.Entry)
}

func (l *layers) noteRun(kind metrics.Kind) func(context.Context, snapshots.Run) {
	return func(ctx context.Context, run snapshots.Run) {
		defer background.Recover(l.logger)
		l.metrics.Record(ctx, metrics.Event{Kind: kind, Duration: run.Duration, Err: run.Err, Entries: run.Entries, Bytes: run.Bytes})
	}
}

// demand has a restore fetch the chunks of the open wants. It looks in the backend first, and takes no lease
// there, which would keep the restore out.
func (f *view) demand(ctx context.Context, wants []want) {
	var tickets []*ticket
	for i := range wants {
		if wants[i].open {
			tickets = append(tickets, &ticket{id: wants[i].id})
		}
	}
	if f.remote != nil {
		f.remote.read(ctx, tickets, backends.Peek, func(*ticket, *entry.Entry) bool { return true })
	}
	var missing []backends.Entry
	for _, t := range tickets {
		if t.entry == nil && t.blind == nil {
			missing = append(missing, f.keys.Locate(t.id))
		}
	}
	if missing != nil {
		f.keeper.RestoreEntries(ctx, missing)
	}
}
