package snapshot

import (
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/snapshots"
)

// phase is how far a family's restore has got, in whichever process. After starting, the other two alternate.
type phase uint8

const (
	starting  phase = iota // the marker is unread, or the first restore is inserting; a blocking Start and Flush wait
	restoring              // the first restore is finishing, or a later one is under way; Flush waits
	idle                   // the family is warm, or cold until the next attempt
)

func (m *Manager) setRestoring() {
	m.mu.Update(func() {
		if m.phase == idle {
			m.phase = restoring
			m.enableDemand()
		}
		m.status.Warm = false
	})
}

// setInserted records that every chunk is done, so neither misses nor Start have anything left to wait for.
func (m *Manager) setInserted() {
	m.demandDeadline.Store(nil)
	m.mu.Update(func() { m.phase = max(m.phase, restoring) })
}

func (m *Manager) setIdle(warm bool) {
	m.demandDeadline.Store(nil)
	m.setRestorer(nil)
	m.mu.Update(func() { m.phase, m.status.Warm = idle, warm })
}

// setRestorer makes r, which may be nil, the restorer that misses use, and stops the previous one.
func (m *Manager) setRestorer(r *restorer) {
	m.mu.Update(func() {
		if previous := m.restorer.Swap(r); previous != nil {
			previous.stop()
		}
	})
}

// Status returns the progress or the result of the last restore and the last flush.
func (m *Manager) Status() snapshots.Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := m.status
	for _, run := range []*snapshots.Run{&status.Restore, &status.Flush} {
		if run.Running {
			run.Duration = time.Since(run.Started)
		}
	}
	return status
}

// beginRun, addToRun and endRun take &m.status.Restore or &m.status.Flush.
func (m *Manager) beginRun(run *snapshots.Run) {
	m.mu.Update(func() { *run = snapshots.Run{Running: true, Started: time.Now()} })
}

func (m *Manager) addToRun(run *snapshots.Run, entries, bytes int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	run.Entries += int64(entries)
	run.Bytes += int64(bytes)
}

func (m *Manager) endRun(run *snapshots.Run, err error) snapshots.Run {
	m.mu.Lock()
	defer m.mu.Unlock()
	run.Running, run.Duration, run.Err = false, time.Since(run.Started), err
	return *run
}

func (m *Manager) isRejected(id string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Contains(m.rejected, id)
}

func runFields(run snapshots.Run) []zap.Field {
	return []zap.Field{zap.Int64("entries", run.Entries), zap.Int64("bytes", run.Bytes), zap.Duration("took", run.Duration)}
}
