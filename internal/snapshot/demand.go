package snapshot

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/snapshots"
)

// demandPatience is how long early misses wait for a restore to begin, and then each for its chunk.
const demandPatience = 3 * time.Second

func (k *Manager) expectDemands() {
	if k.Config.Restore == snapshots.RestoreOnDemand {
		k.demands.Store(new(time.Now().Add(demandPatience)))
	}
}

// RestoresOnDemand reports whether a miss should call RestoreEntries.
func (k *Manager) RestoresOnDemand() bool { return k.demands.Load() != nil }

// RestoreEntries restores the chunks that have these entries, as far as that can be done soon. Each is fetched once.
func (k *Manager) RestoreEntries(ctx context.Context, entries []backends.Entry) {
	until := k.demands.Load()
	if until == nil {
		return
	}
	var s *session
	begun, cancel := context.WithDeadline(ctx, *until)
	defer cancel()
	if k.await(begun, func() bool { s = k.session; return s != nil || !k.RestoresOnDemand() }); s == nil {
		return
	}
	var awaited []*chunkState
	for _, e := range entries {
		for _, i := range s.index.chunksWith(k.place(e)) {
			s.demand(i)
			awaited = append(awaited, &s.chunks[i])
		}
	}
	patience := time.NewTimer(demandPatience)
	defer patience.Stop()
	for _, c := range awaited {
		select {
		case <-c.done:
		case <-ctx.Done():
			return
		case <-patience.C:
			k.demands.Store(nil) // a store this slow would hold up every miss
			return
		}
	}
}

func (s *session) demand(i int) {
	c := &s.chunks[i]
	if c.taken.Swap(true) {
		return
	}
	fetch := func() {
		defer close(c.done)
		s.demanding <- struct{}{}
		defer func() { <-s.demanding }()
		c.err = s.restoreChunk(s.ctx, i)
	}
	if !s.keeper.spawn(fetch) {
		c.err = context.Canceled
		close(c.done)
	}
}

// use makes s, which may be nil, the session for early misses, and ends the last.
func (k *Manager) use(s *session) {
	k.update(func() {
		if k.session != nil {
			k.session.close()
		}
		k.session = s
	})
}

func (k *Manager) inUse() *session {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.session
}

// accompany follows another process's restore, and lets this one's early misses fetch their chunks into it.
func (k *Manager) accompany(marker backends.Marker) {
	k.stir()
	n := parseNote(marker.Note)
	_, begun := snapshotOf(n.Snapshot)
	switch s := k.inUse(); {
	case n.Complete:
		k.demands.Store(nil)
		k.update(func() { k.settled = true })
	case !begun || !k.RestoresOnDemand():
	case s != nil && s.round == marker.Round:
		s.skipTo(n.Next)
	default:
		err := k.journal.Sync(k.running)
		if err == nil {
			s, err = k.openSession(k.running, marker.Round, n.Snapshot, n.Next)
		}
		if err != nil {
			k.Logger.Warn("a restore by another process cannot be joined, so early misses do not fetch their chunks", zap.Error(err))
			k.demands.Store(nil)
			s = nil
		}
		k.use(s)
	}
}
