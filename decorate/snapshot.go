package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/snapshots"
)

// WithSnapshots gives the Cache a store for the families that have [Snapshot]. The Cache also journals its
// invalidations there, so every process that invalidates such a family needs it, whether or not it defines one.
func WithSnapshots(store snapshots.Store) Option {
	return option(func(c *config) { c.core.Store = store })
}

// Snapshot saves the family to the store of [WithSnapshots], and restores it whenever it is cold.
func Snapshot(config snapshots.Config) FamilyOption {
	return func(s *settings) { s.core.Snapshot = &config }
}

// NoSnapshot undoes [Snapshot].
func NoSnapshot() FamilyOption {
	return func(s *settings) { s.core.Snapshot = nil }
}

// FlushSnapshot saves the family now, after any flush that is under way in any process. It waits a few seconds
// for a restore to end, and then fails with [snapshots.ErrCold].
func (f *Family[A, R]) FlushSnapshot(ctx context.Context) error { return f.view.FlushSnapshot(ctx) }

// SnapshotStatus returns the progress and the results of the family's restores and flushes in this process.
func (f *Family[A, R]) SnapshotStatus() snapshots.Status {
	status, _ := f.view.SnapshotStatus()
	return status
}

// FlushSnapshots is [Family.FlushSnapshot] for every family that has snapshots.
func (c *Cache) FlushSnapshots(ctx context.Context) error {
	return errors.Join(c.core.FlushSnapshots(ctx)...)
}

// SnapshotStatus is [Family.SnapshotStatus] for every family that has snapshots, by name.
func (c *Cache) SnapshotStatus() map[string]snapshots.Status {
	all := map[string]snapshots.Status{}
	for _, f := range c.core.Families() {
		if status, ok := f.SnapshotStatus(); ok {
			all[f.Name] = status
		}
	}
	return all
}
