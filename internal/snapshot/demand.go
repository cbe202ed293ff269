package snapshot

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/snapshots"
)

// demandTimeout is how long misses wait for a restore to begin, and then how long each waits for its chunks.
const demandTimeout = 3 * time.Second

func (m *Manager) enableDemand() {
	if m.Config.Restore == snapshots.RestoreOnDemand {
		m.demandDeadline.Store(new(time.Now().Add(demandTimeout)))
	}
}

// RestoresOnDemand reports whether a miss should call RestoreEntries.
func (m *Manager) RestoresOnDemand() bool { return m.demandDeadline.Load() != nil }

// RestoreEntries restores the chunks that have these entries, or gives up in a few seconds. No chunk is fetched twice.
func (m *Manager) RestoreEntries(ctx context.Context, entries []backends.Entry) {
	deadline := m.demandDeadline.Load()
	if deadline == nil {
		return
	}
	limited, cancel := context.WithDeadline(ctx, *deadline)
	defer cancel()
	m.mu.Await(limited, func() bool { return m.restorer.Load() != nil || !m.RestoresOnDemand() })
	r := m.restorer.Load()
	if r == nil {
		return
	}
	var awaited []*chunkState
	for _, e := range entries {
		for _, i := range r.index.chunksWith(m.backendEntry(e)) {
			r.fetch(i)
			awaited = append(awaited, &r.chunks[i])
		}
	}
	timeout := time.After(demandTimeout)
	for _, c := range awaited {
		select {
		case <-c.done:
		case <-ctx.Done():
			return
		case <-timeout:
			m.demandDeadline.Store(nil) // a store this slow would hold up every miss
			return
		}
	}
}

// fetch starts to restore chunk i, unless it has already been taken.
func (r *restorer) fetch(i int) {
	c := &r.chunks[i]
	if !c.take() {
		return
	}
	started := r.manager.spawn(func() {
		defer close(c.done)
		r.fetching <- struct{}{}
		defer func() { <-r.fetching }()
		c.err = r.restoreChunk(r.ctx, i)
	})
	if !started {
		c.err = context.Canceled
		close(c.done)
	}
}

// joinRestore follows a restore that another process owns, and lets this one's misses insert their chunks into it.
func (m *Manager) joinRestore(state markerState) {
	m.setRestoring()
	_, begun := snapshotOf(state.Snapshot)
	switch r := m.restorer.Load(); {
	case state.Complete:
		m.setInserted()
	case !begun || !m.RestoresOnDemand():
	case r != nil && r.round == state.Round:
		r.skipTo(state.Next)
	default:
		err := m.journal.Sync(m.running)
		if err == nil {
			r, err = m.newRestorer(m.running, state, state.Snapshot)
		}
		if err != nil {
			m.Logger.Warn("a restore by another process cannot be joined, so early misses do not fetch their chunks", zap.Error(err))
			m.demandDeadline.Store(nil)
			r = nil
		}
		m.setRestorer(r)
	}
}
