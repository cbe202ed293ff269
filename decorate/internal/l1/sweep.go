package l1

import (
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// sweepDelay lets a burst of invalidations share one sweep, and keeps the sweep out of their way.
const sweepDelay = 20 * time.Millisecond

// sweepQueue is what has been dropped and not yet freed.
type sweepQueue struct {
	// mu also orders the changes of the Store's unswept.
	mu     sync.Mutex
	groups []*entry.Group
	all    bool
	// timer is set from when a sweep is due until it has ended, so only one runs.
	timer  *time.Timer
	closed bool
}

// sweepLater takes a group that has been dropped, or nil once all entries have been.
func (s *Store) sweepLater(g *entry.Group) {
	q := &s.sweeps
	q.mu.Lock()
	defer q.mu.Unlock()
	if g != nil {
		s.unswept.Store(true)
		q.groups = append(q.groups, g)
	} else {
		q.all = true
	}
	if q.timer == nil && !q.closed {
		q.timer = time.AfterFunc(sweepDelay, s.sweep)
	}
}

// sweep frees dropped entries. It holds the table's lock for one at a time.
func (s *Store) sweep() {
	q := &s.sweeps
	q.mu.Lock()
	groups, all := q.groups, q.all
	q.groups, q.all = nil, false
	q.mu.Unlock()

	for _, g := range groups {
		for e := s.groups.lastOf(g); e != nil; e = s.groups.lastOf(g) {
			s.entries.Remove(&e.Node)
		}
	}
	if all {
		for _, n := range s.entries.Nodes() {
			if s.dropped(entry.Of(n)) {
				s.entries.Remove(n)
			}
		}
	}

	q.mu.Lock()
	defer q.mu.Unlock()
	s.unswept.Store(q.groups != nil)
	q.timer = nil
	if (q.groups != nil || q.all) && !q.closed {
		q.timer = time.AfterFunc(sweepDelay, s.sweep)
	}
}

func (q *sweepQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.timer != nil {
		q.timer.Stop()
	}
	q.groups, q.closed = nil, true
}
