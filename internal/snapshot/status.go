package snapshot

import (
	"context"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/snapshots"
)

// Status returns what the Manager knows.
func (k *Manager) Status() snapshots.Status {
	k.mu.Lock()
	defer k.mu.Unlock()
	status := k.status
	for _, run := range []*snapshots.Run{&status.Restore, &status.Flush} {
		if run.Running {
			run.Duration = time.Since(run.Started)
		}
	}
	return status
}

// begin, progress and end take one of the runs in the Manager's status.
func (k *Manager) begin(run *snapshots.Run) {
	k.update(func() { *run = snapshots.Run{Running: true, Started: time.Now()} })
}

func (k *Manager) progress(run *snapshots.Run, entries, bytes int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	run.Entries += int64(entries)
	run.Bytes += int64(bytes)
}

func (k *Manager) end(ctx context.Context, run *snapshots.Run, err error) (ended snapshots.Run) {
	k.update(func() {
		run.Running, run.Duration, run.Err = false, time.Since(run.Started), err
		ended = *run
	})
	if run == &k.status.Flush {
		k.Flushed(ctx, ended)
	} else {
		k.Restored(ctx, ended)
	}
	return ended
}

func runFields(run snapshots.Run) []zap.Field {
	return []zap.Field{zap.Int64("entries", run.Entries), zap.Int64("bytes", run.Bytes), zap.Duration("took", run.Duration)}
}

func (k *Manager) isSpoiled(id string) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	return slices.Contains(k.spoiled, id)
}
