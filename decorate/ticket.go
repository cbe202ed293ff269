package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// ticket is one caller's trip for one entry, to the backend and on to the loader. Fences find it, and other
// callers may wait for it, which makes it a flight.
type ticket[R any] struct {
	flight.Call
	id, group string
	// started and heard are the time and the state of the link at registration, if there is a backend.
	started instant
	heard   bool

	// The family's lock guards these.
	prev, next *ticket[R]
	// fenced says that an invalidation has covered the ticket, and changed that the backend saw a write.
	fenced, changed bool
	// landed is a flight for the same entry that ended while this ticket was reading.
	landed *ticket[R]

	// These are the leader's. It writes token before anybody can join by it.
	token backends.Token
	// leased says that the leader may fill the entry, and must otherwise release it.
	leased bool
	// blind says that the backend was not asked, or did not answer.
	blind bool
	// install says that entry should go into memory.
	install bool

	// The result, for waiters.
	entry *entry[R]
	err   error
	ended bool
}

// slot is the tickets of one entry.
type slot[R any] struct {
	first *ticket[R]
	// open is the one that callers may join.
	open *ticket[R]
}

// errUnshared tells a waiter that the result could not be copied, and that it should load by itself.
var errUnshared = errors.New("the result cannot be shared")

func (l *layers[R]) newTicket(run *flight.Run, id string) *ticket[R] {
	t := &ticket[R]{id: id, err: flight.ErrPanicked}
	t.Begin(run)
	if l.local != nil {
		t.group = l.groupOf(l.locate(id).Key)
	}
	if l.remote != nil {
		t.started = l.cache.now()
	}
	return t
}

// joinsByToken reports whether a caller must read the backend before it joins a flight. With L1 off, that
// is what makes another process's invalidation count at once.
func (l *layers[R]) joinsByToken() bool { return l.local == nil && l.remote != nil }

// board registers t and returns it, unless there is a flight to wait for in its place. That may be one
// that ended just now, and then t stands for it.
func (l *layers[R]) board(ctx context.Context, t *ticket[R], shares bool) (leader *ticket[R], err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cache.closed() {
		return nil, ErrClosed
	}
	if e := l.peekLocal(t.id); e != nil {
		ended := &ticket[R]{entry: e}
		ended.End()
		return ended, nil
	}
	slot := l.slots[t.id]
	direct := shares && !l.joinsByToken()
	if direct && slot.open != nil && l.joinable(slot.open) {
		return slot.open, nil
	}
	if slot.first != nil && flight.Nested(ctx) {
		for other := slot.first; other != nil; other = other.next {
			if other.Encloses(ctx) {
				return nil, familyError(l.name, flight.ErrCycle)
			}
		}
	}
	l.register(t, direct)
	return t, nil
}

// register needs the lock.
func (l *layers[R]) register(t *ticket[R], open bool) {
	t.heard = l.cache.link.heard.Load()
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

// joinable needs the lock. While the link is down no fence would come, so a flight gets too old to join.
func (l *layers[R]) joinable(t *ticket[R]) bool {
	return !t.fenced && !t.Abandoned() && (t.heard || l.cache.now() < t.started.add(l.cache.bound))
}

// meet returns the flight whose read showed the same token as that of t, and so has seen every invalidation
// that t has. If there is none, it opens t to others and returns it.
func (l *layers[R]) meet(t *ticket[R]) (leader *ticket[R]) {
	l.mu.Lock()
	defer l.mu.Unlock()
	slot := l.slots[t.id]
	if t.landed != nil && t.landed.token == t.token {
		return t.landed
	}
	if slot.open != nil && slot.open.token == t.token && l.joinable(slot.open) {
		return slot.open
	}
	slot.open, t.landed = t, nil
	l.slots[t.id] = slot
	return t
}

// end puts the ticket's entry in memory if it may go there, unregisters the ticket and wakes its waiters.
// Only the leader calls it, as often as it likes.
func (l *layers[R]) end(t *ticket[R]) {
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
	slot := l.slots[t.id]
	if slot.open == t {
		if slot.open = nil; l.joinsByToken() && l.joinable(t) {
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

// putLocal needs the lock. What the backend cannot vouch for is kept only for the staleness bound, counted
// from before it was read or loaded.
func (l *layers[R]) putLocal(t *ticket[R]) {
	e, now := t.entry, t.entry.written
	until := e.expires
	if e.slide != nil {
		until = until.add(e.slide.slack())
	}
	if l.remote != nil {
		if now = l.cache.now(); t.blind || !t.heard {
			e.slide, until = nil, min(e.expires, t.started.add(l.cache.bound))
		}
	}
	l.local.put(t.id, t.group, e, until.since(now))
}

// peekLocal returns the entry that memory would answer with, and does not count as an access.
func (l *layers[R]) peekLocal(id string) *entry[R] {
	if l.local == nil {
		return nil
	}
	e := l.local.peek(id)
	if e != nil && e.slide != nil && e.slide.expired(l.cache.now()) {
		return nil
	}
	return e
}
