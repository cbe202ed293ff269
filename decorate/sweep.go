package decorate

import (
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// sweepDelay lets a burst of invalidations share one sweep, and keeps the sweep out of their way.
const sweepDelay = 20 * time.Millisecond

// litter is what has been dropped from memory and not yet freed.
type litter struct {
	groups     []*entry.Group
	everywhere bool
	// timer is set from when a sweep is due until it has nothing left, so only one runs.
	timer  *time.Timer
	closed bool
}

func (l *local) sweepSoon() {
	if l.litter.timer == nil && !l.litter.closed {
		l.litter.timer = time.AfterFunc(sweepDelay, l.sweep)
	}
}

// sweep frees dropped entries. It holds the lock for one at a time.
func (l *local) sweep() {
	l.mu.Lock()
	groups, everywhere := l.litter.groups, l.litter.everywhere
	l.litter.groups, l.litter.everywhere = nil, false
	l.mu.Unlock()

	for _, g := range groups {
		for more := true; more; {
			more = l.freeFirst(g)
		}
	}
	if everywhere {
		l.freeAllDropped()
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	if l.litter.timer = nil; l.litter.groups != nil || l.litter.everywhere {
		l.sweepSoon()
	}
}

func (l *local) freeFirst(g *entry.Group) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	m := g.First
	if m != nil {
		l.unlink(m)
		l.freeIfDropped(m.ID)
	}
	return m != nil
}

func (l *local) freeAllDropped() {
	for id, e := range l.entries.All() {
		if !l.keeps(e) {
			l.mu.Lock()
			l.freeIfDropped(id)
			l.mu.Unlock()
		}
	}
}

// freeIfDropped spares an entry that has been loaded anew.
func (l *local) freeIfDropped(id string) {
	if l.kept(id) == nil {
		l.drop(id)
	}
}

// close frees everything, which must have been dropped. It takes the lock itself.
func (l *local) close() {
	l.mu.Lock()
	if l.litter.timer != nil {
		l.litter.timer.Stop()
	}
	l.litter = litter{closed: true}
	l.mu.Unlock()
	l.freeAllDropped()
	l.entries.Close()
}
