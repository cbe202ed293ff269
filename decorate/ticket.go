package decorate

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// ticket stands for one entry while it is read, loaded or set. Fences find it, and other callers may wait for
// it, which makes it a flight. Every miss allocates one, so what is large and not always needed is a pointer.
type ticket struct {
	flight.Call

	// These do not change once it is registered.
	id, group string
	// started and heard are the time and the state of the link at registration, if there is a backend.
	started entry.Instant
	heard   bool
	// joins says that it may wait for another flight, and meets that it reads the backend first.
	joins, meets bool
	batch        bool
	// waits says that its caller does not leave a load to the background.
	waits bool
	// refreshable says that its entry may be refreshed, for which the token saves a round trip.
	refreshable bool
	// replaces says that it is a refresh or a reload, and sets that it is a Set.
	replaces, sets bool
	// seen is the hit that it refreshes, and outranks the number of the last stage that is not newer than its Set.
	seen     *entry.Entry
	outranks uint64
	// began is the real time, for StaleOnTimeout, and wake is for FlightDistributed.
	began *time.Time
	wake  chan struct{}

	// The family's lock guards these.
	prev, next *ticket
	// fenced says that an invalidation has covered the ticket, and changed that the backend saw a write.
	fenced, changed bool
	// loading says that it has met nobody after a read, which showed the token in shown.
	loading bool
	shown   backends.Token
	// opened is the family's count of openings when it began loading.
	opened uint64
	// landed is a flight for the same entry that ended while this ticket was reading.
	landed *ticket

	// unbounded says that it loads in the background with no LoadTimeout, and stalled that a caller has then
	// waited for it until its own deadline.
	unbounded, stalled atomic.Bool
	// shownLease is the leader's lease, as others may see it: that of its last read, until it is released.
	shownLease atomic.Uint32

	// These are the leader's.
	token backends.Token
	lease backends.Lease
	// older says that the backend has a value which would not do.
	older bool
	// outwaits says that the flight it met is too old to share. arrived is the count of openings when its caller
	// last found that, or else zero.
	outwaits bool
	arrived  uint64
	// blind is why the backend was not asked, or did not answer.
	blind error
	// previous is the value to give the loader.
	previous *entry.Entry
	// basis is until when memory trusts the previous value that the loader got, if that came from there.
	basis entry.Instant
	// outgoing and seized are what a reload found in memory and in the backend.
	outgoing *entry.Entry
	seized   *backends.Value
	// size is that of an entry from the backend, and encoded is one for it.
	size    int
	encoded *backends.Value
	// stored says that the result was fit to store, install that it should go into memory, and refused that
	// it came too late.
	stored, install, refused bool
	// filled says that the backend has taken it.
	filled, ended bool

	// The result, for waiters. An entry with an error is a remembered one. found says that it is the backend's.
	found bool
	entry *entry.Entry
	err   error
}

// slot is the tickets of one entry.
type slot struct {
	first *ticket
	// open is the one that callers may join.
	open *ticket
}

// errUnshared tells a waiter that the result could not be copied, and that it should load by itself.
var errUnshared = errors.New("the result cannot be shared")

// begin readies a ticket to be registered.
func (l *layers) begin(t *ticket, run *flight.Run, id string) {
	t.id, t.err = id, flight.ErrPanicked
	t.Begin(run)
	if l.local != nil && l.keys.Grouped() {
		t.group = l.keys.Group(l.keys.Locate(id).Key)
	}
	if l.remote != nil {
		t.started = l.cache.now()
	}
}

// register needs the lock.
func (l *layers) register(t *ticket, open bool) {
	t.heard = l.cache.link.Connected()
	t.fenced = l.cache.closed()
	slot := l.slots[t.id]
	if t.next, slot.first = slot.first, t; t.next != nil {
		t.next.prev = t
	}
	if open {
		slot.open = t
	}
	l.slots[t.id] = slot
}

// end puts the ticket's entry in memory if it may go there, unregisters the ticket and wakes its waiters.
// Only the leader calls it, as often as it likes.
func (l *layers) end(t *ticket) {
	if t.ended {
		return
	}
	t.ended = true
	l.mu.Lock()
	defer t.End()
	defer l.mu.Unlock()
	if t.install && l.local != nil && !t.fenced && !t.changed {
		l.putLocal(t)
	}
	if l.watchers != nil || l.stages != nil {
		l.tellEnd(t)
	}
	t.refused = t.refused || t.stored && t.fenced && !t.filled
	slot := l.slots[t.id]
	if t.replaces && t.stored && l.remote != nil {
		for other := slot.first; other != nil; other = other.next {
			other.changed = true // a read that is under way may bring the old value
		}
	}
	if slot.open == t {
		if slot.open = nil; t.loading && l.joinable(t) {
			for other := slot.first; other != nil; other = other.next {
				other.landed = t
			}
		}
	}
	if t.next != nil {
		t.next.prev = t.prev
	}
	if t.prev != nil {
		t.prev.next = t.next
	} else {
		slot.first = t.next
	}
	t.prev, t.next, t.landed = nil, nil, nil
	if slot.first == nil {
		delete(l.slots, t.id)
	} else {
		l.slots[t.id] = slot
	}
}

// putLocal needs the lock. What the backend cannot vouch for is a hit only for the staleness bound, counted
// from before it was read or loaded.
func (l *layers) putLocal(t *ticket) {
	trusted := entry.Never
	if l.remote != nil {
		if t.blind != nil || !t.heard {
			trusted = t.started.Add(l.cache.bound)
		}
		if t.basis != 0 { // or a chain of refreshes would carry one value through an outage
			trusted = min(trusted, t.basis)
		}
	}
	l.local.Put(t.id, t.group, t.entry, trusted)
}
