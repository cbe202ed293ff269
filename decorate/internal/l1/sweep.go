package l1

import (
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// sweepDelay lets a burst of invalidations share one sweep, and keeps the sweep out of their way.
const sweepDelay = 20 * time.Millisecond

// sweepQueue is what has been dropped and not yet freed.
type sweepQueue struct {
	groups []*entry.Group
	all    bool
	// timer is set from when a sweep is due until it has ended, so only one runs.
	timer  *time.Timer
	closed bool
}

func (s *Store) scheduleSweepLocked() {
	if s.sweeps.timer == nil && !s.sweeps.closed {
		s.sweeps.timer = time.AfterFunc(sweepDelay, s.sweep)
	}
}

// sweep frees dropped entries. It holds the lock for one at a time.
func (s *Store) sweep() {
	s.mu.Lock()
	groups, all := s.sweeps.groups, s.sweeps.all
	s.sweeps.groups, s.sweeps.all = nil, false
	s.mu.Unlock()

	for _, g := range groups {
		for more := true; more; {
			more = s.freeFirst(g)
		}
	}
	if all {
		s.freeAllDropped()
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	s.sweeps.timer = nil
	if s.sweeps.groups != nil || s.sweeps.all {
		s.scheduleSweepLocked()
	}
}

// freeFirst frees one member of a dropped group, and reports whether there was one.
func (s *Store) freeFirst(g *entry.Group) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := g.First
	if m != nil {
		m.Unlink()
		s.freeIfDroppedLocked(m.ID)
	}
	return m != nil
}

func (s *Store) freeAllDropped() {
	for id, e := range s.entries.All() {
		if s.dropped(e) {
			s.mu.Lock()
			s.freeIfDroppedLocked(id)
			s.mu.Unlock()
		}
	}
}

// freeIfDroppedLocked spares an entry that has been loaded anew.
func (s *Store) freeIfDroppedLocked(id string) {
	if !s.Holds(id) {
		s.deleteLocked(id)
	}
}

// Close frees the entries, which must all have been dropped, and waits until the listener has had every event.
func (s *Store) Close() {
	if s == nil {
		return
	}
	s.mu.Lock()
	if s.sweeps.timer != nil {
		s.sweeps.timer.Stop()
	}
	s.sweeps = sweepQueue{closed: true}
	s.mu.Unlock()
	s.freeAllDropped()
	s.entries.Close()
}
