package engine

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/archive"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/snapshot"
	"github.com/cachewrap/cachewrap/snapshots"
)

func (f *Family) openSnapshots() error {
	c := f.cache
	if f.settings.Snapshot == nil || f.settings.Disabled {
		return nil
	}
	params := snapshot.Params{
		Config: *f.settings.Snapshot, Family: f.codec.Family, Archive: c.archive, Shared: c.archive != nil,
		MaxValueSize: f.settings.MaxValueSize, Logger: f.logger,
		Now:      func() time.Time { return c.clock.Now().Time() },
		Ready:    c.link.Await,
		Saves:    f.saves,
		Remove:   c.invalidator.Remove,
		Restored: f.recordRun(metrics.Restore),
		Flushed:  f.recordRun(metrics.Flush),
	}
	switch {
	case c.journal == nil:
		return errors.New("it has decorate.Snapshot, but the Cache has no store; pass decorate.WithSnapshots to New")
	case params.Shared:
	case f.l2 != nil && c.config.Backend.Coordinates():
		return errors.New("it has decorate.Snapshot, but the backend is not a backends.Archive")
	case f.l1 == nil:
		return errors.New("it has decorate.Snapshot, but stores nothing; give it room in memory, or a backend")
	default:
		f.archive = &archive.Memory{Keys: f.keys, Codec: f.codec, L1: f.l1, Table: f.table}
		params.Archive = f.archive
	}
	f.snapshots = snapshot.NewManager(c.running, c.journal, params)
	return nil
}

// saves leaves out what this process could not read, and what it is still trying to invalidate.
func (f *Family) saves(item backends.Item) bool {
	return f.codec.Recognizes(item.Value) && !f.cache.invalidator.Pending(f.keys.Family, item.Entry)
}

func (f *Family) recordRun(kind metrics.Kind) func(context.Context, snapshots.Run) {
	return func(ctx context.Context, run snapshots.Run) {
		defer background.Recover(f.logger)
		f.metrics.Record(ctx, metrics.Event{Kind: kind, Duration: run.Duration, Err: run.Err, Entries: run.Entries, Bytes: run.Bytes})
	}
}

// SnapshotStatus returns false for a family without snapshots.
func (f *Family) SnapshotStatus() (status snapshots.Status, ok bool) {
	if f.snapshots == nil {
		return status, false
	}
	return f.snapshots.Status(), true
}

// FlushSnapshot saves the family now.
func (f *Family) FlushSnapshot(ctx context.Context) error {
	switch {
	case f.snapshots == nil:
		return FamilyError(f.Name, errors.New("it has no snapshots; define it with decorate.Snapshot"))
	case f.cache.closed():
		return invalidation.ErrClosed
	}
	if err := f.snapshots.Flush(ctx); err != nil {
		return FamilyError(f.Name, fmt.Errorf("flushing its snapshot: %w", err))
	}
	return nil
}

// FlushSnapshots returns the outcome for each family that has snapshots.
func (c *Cache) FlushSnapshots(ctx context.Context) (errs []error) {
	for _, f := range c.Families() {
		if f.snapshots != nil {
			errs = append(errs, f.FlushSnapshot(ctx))
		}
	}
	return errs
}

// flushAtShutdown leaves a cold family's snapshot as it is, which is no failure. It also gives the journal more
// time than Close would.
func (c *Cache) flushAtShutdown(ctx context.Context) (err error) {
	for _, failure := range c.FlushSnapshots(ctx) {
		if errors.Is(failure, snapshots.ErrCold) {
			c.config.Logger.Info("a family is not flushed at shutdown", zap.Error(failure))
		} else {
			err = errors.Join(err, failure)
		}
	}
	if c.journal != nil {
		_ = c.journal.Sync(ctx) // Close reports what is left
	}
	return err
}

// restoreOnDemand has a restore that is under way fetch the chunks of the open requests first. It only peeks at L2,
// since a lease would keep the restore out.
func (f *Family) restoreOnDemand(ctx context.Context, requests []Request, mode inflight.Mode) {
	if f.snapshots == nil || !f.snapshots.RestoresOnDemand() || !mode.ServesCached() || mode.Refreshes() {
		return
	}
	var ids []string
	for r := range openRequests(requests) {
		ids = append(ids, r.id)
	}
	peeked := make([]l2.Peeked, len(ids))
	if f.l2 != nil {
		peeked = f.l2.Peek(ctx, ids...)
	}
	var missing []backends.Entry
	for i, p := range peeked {
		if p.Entry == nil && p.Err == nil {
			missing = append(missing, f.keys.Locate(ids[i]))
		}
	}
	if missing != nil {
		f.snapshots.RestoreEntries(ctx, missing)
	}
}
