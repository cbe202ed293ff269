package l1

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// Listener is the function of decorate.OnLocalEvent. A value that is missing is nil.
type Listener func(kind memory.EventKind, id string, old, next entry.Boxed)

const (
	// expiredOrEvicted is the removals: the events that no write causes.
	expiredOrEvicted = memory.Expired | memory.Evicted
	// Calls wait while more than maxBacklog events are undelivered, but only for backlogTimeout, since the listener
	// may itself be waiting for the caller.
	maxBacklog     = 1024
	backlogTimeout = time.Second
)

// eventRelay is the state of the events on their way to the groups, OnEvict and the Listener.
//
// A dropped entry stays in memory until a sweep. If it expires or is evicted meanwhile, the listener must still be
// told that it was removed. Events arrive late, so the relay tells which came first by numbering the removals: each
// drop notes how many there had been.
type eventRelay struct {
	// writes counts Created and Updated, if there is a Listener. delivered counts those and removals.
	writes, delivered atomic.Uint64

	// The Store's lock guards the rest. removals and keptFrom are as of the last removal that was delivered, and
	// drops are those that came after it.
	removals, keptFrom uint64
	drops              []dropAll
}

type dropAll struct{ removals, keptFrom uint64 }

// removals counts the entries that have expired or been evicted.
func (s *Store) removals() uint64 {
	stats := s.entries.Stats()
	return stats.Evictions + stats.Expirations
}

func (s *Store) onEvent(e memory.Event[string, *entry.Entry]) {
	if e.Kind != memory.Removed {
		defer s.relay.delivered.Add(1)
	}
	if e.Kind == memory.Evicted && s.config.OnEvict != nil {
		s.config.OnEvict()
	}
	listened := s.config.Listener != nil
	if e.Kind&expiredOrEvicted != 0 && (e.Old.Member != nil || listened) {
		s.mu.Lock()
		s.ungroupLocked(e.Old)
		if listened {
			s.relay.nextRemoval()
			if s.relay.wasDropped(e.Old) {
				e.Kind = memory.Removed
			}
		}
		s.mu.Unlock()
	}
	if listened {
		s.tellListener(e)
	}
}

func (r *eventRelay) nextRemoval() {
	r.applyDrops()
	r.removals++
}

// wasDropped reports whether the entry of the current removal had been dropped by then.
func (r *eventRelay) wasDropped(e *entry.Entry) bool {
	return e.Epoch < r.keptFrom || e.GroupDropped() && int32(uint32(r.removals)-e.Member.Group.DroppedAt) > 0
}

func (r *eventRelay) addDropAll(d dropAll) {
	if last := len(r.drops) - 1; last >= 0 && r.drops[last].removals == d.removals {
		r.drops = r.drops[:last]
	}
	r.drops = append(r.drops, d)
	r.applyDrops()
}

func (r *eventRelay) applyDrops() {
	for len(r.drops) > 0 && r.drops[0].removals <= r.removals {
		r.keptFrom, r.drops = r.drops[0].keptFrom, r.drops[1:]
	}
}

// tellListener takes a remembered error for no value.
func (s *Store) tellListener(e memory.Event[string, *entry.Entry]) {
	defer background.Recover(s.config.Logger)
	old, next := s.copyValue(e.Old), s.copyValue(e.New)
	switch {
	case old == nil && next == nil:
		return
	case old == nil:
		e.Kind = memory.Created
	case next == nil && e.Kind == memory.Updated:
		e.Kind = memory.Removed
	}
	s.config.Listener(e.Kind, e.Key, old, next)
}

func (s *Store) copyValue(e *entry.Entry) entry.Boxed {
	if e == nil || e.Failure() != "" {
		return nil
	}
	return s.config.Type.Copy(e.Value)
}

// AwaitListener bounds the undelivered events. It comes before a call that may store, which holds no lock then.
func (s *Store) AwaitListener(ctx context.Context) {
	if s == nil || s.relay == nil {
		return
	}
	if delivered := s.relay.delivered.Load(); s.relay.writes.Load()+s.removals() > delivered+maxBacklog {
		ctx, cancel := context.WithTimeout(ctx, backlogTimeout)
		defer cancel()
		_ = s.entries.Settle(ctx) // the call goes ahead either way
	}
}
