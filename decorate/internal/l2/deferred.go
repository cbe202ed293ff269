package l2

import (
	"errors"
	"sync"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
)

const (
	// maxDeferredBytes bounds a family's changes that wait to be sent. Each counts as its text and updateOverhead.
	maxDeferredBytes = 64 << 20
	updateOverhead   = 160
)

var errTooManyDeferred = errors.New("the backend takes changes more slowly than they are made, so some renewals or late fills were dropped")

// deferredUpdates is the changes that no caller waits for. One task sends them, all that have gathered at a time.
type deferredUpdates struct {
	mu      sync.Mutex
	updates []backends.Update
	bytes   int
	sending bool
}

// updateLater may drop the changes: a lease lapses by itself, and a value can be loaded again.
func (s *Store) updateLater(updates ...backends.Update) {
	start, dropped := s.later.add(updates)
	if dropped {
		s.recordFailure(s.Running, errTooManyDeferred)
	}
	if start && s.Tasks.ReserveBeyondLimit() { // it fails only at shutdown
		go s.sendDeferred()
	}
}

func (s *Store) sendDeferred() {
	defer s.Tasks.Done()
	send := func(updates []backends.Update) {
		defer background.Recover(s.Logger)
		s.Update(s.Running, updates...)
	}
	for updates := s.later.take(); updates != nil; updates = s.later.take() {
		send(updates)
	}
}

// add reports whether the caller must start the task, and whether there was no room for all.
func (d *deferredUpdates) add(updates []backends.Update) (start, dropped bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, u := range updates {
		if d.bytes >= maxDeferredBytes {
			dropped = true
			break
		}
		d.updates = append(d.updates, u)
		d.bytes += updateOverhead + len(u.Key) + len(u.Member) + len(u.Value.Data)
	}
	start, d.sending = !d.sending, true
	return start, dropped
}

// take returns nil when there is nothing left, and the task must end.
func (d *deferredUpdates) take() []backends.Update {
	d.mu.Lock()
	defer d.mu.Unlock()
	updates := d.updates
	d.updates, d.bytes, d.sending = nil, 0, updates != nil
	return updates
}
