// Package inflight tracks what is under way for one family's entries: calls, watchers and staged values. It decides
// who shares a load, and it alone stores and drops the entries of L1.
//
// One lock orders an invalidation against everything that it must stop: registering a call, joining one, and putting
// a result in L1. That is how a late fill is kept out of L1:
//
//  1. A call misses. Begin registers it, before it reads L2 or the source.
//  2. It reads the old value.
//  3. The source changes, and is invalidated. Fence drops the entry from L1, and marks the call as invalidated.
//  4. End finds the mark. Callers who were already waiting get the value, but L1 does not.
//
// If step 4 comes before step 3, Fence drops the value. If step 3 comes before step 1, the call reads the new one.
// A caller who arrives after step 3 finds the mark too, and does not join the call.
//
// The lock is never held across I/O or a loader, and a hit does not take it. The package may import entry, l1, l2
// and invalidation.
package inflight

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
	"github.com/cachewrap/cachewrap/decorate/internal/l1"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// Config is what a Table knows of its family.
type Config struct {
	Keys  *entry.Keyspace
	Clock entry.Clock
	// L1 is nil with that layer off.
	L1    *l1.Store
	HasL2 bool
	// Distributed says that processes wait for each other's loads.
	Distributed    bool
	Link           *invalidation.Link
	StalenessBound time.Duration
}

// Table is what is under way for one family.
type Table struct {
	// stagings counts how often the family has gained or lost staged values, and so is odd while it has any.
	// Every hit reads it, so config keeps it off the cache line of mu.
	stagings atomic.Uint64
	config   Config

	mu sync.Mutex
	// Staged values are in the order of staging.
	calls    byID[callList]
	watchers byID[[]*Watcher]
	staged   byID[[]*Staged]
	// loads counts the calls that have entered the phase loading, and lastStaged the values that have been staged.
	loads, lastStaged uint64
	closed            bool
}

// callList is the calls of one entry. Nothing else may keep a Call of another goroutine, unless it had that from here:
// one that has met no other is reused once it has ended.
type callList struct {
	first *Call
	// open is the one that callers may join.
	open *Call
}

func (l callList) all(yield func(*Call) bool) {
	for c := l.first; c != nil; c = c.next {
		if !yield(c) {
			return
		}
	}
}

// NewTable returns an empty Table.
func NewTable(config Config) *Table { return &Table{config: config} }

// Start is what Begin has found. The call is registered if there is no Hit and no Flight.
type Start struct {
	// Hit is an entry in L1 that makes the call needless.
	Hit *entry.Entry
	// Flight is another call to wait for.
	Flight *Call
	// Old is the entry in L1 that a refresh or a reload is to replace.
	Old *entry.Entry
	// Enclosing is the calls of the same entry whose loaders have made this one.
	Enclosing []*flight.Call
}

// Begin registers c as a part of run, unless L1 has an entry that usable accepts, or there is a call to join.
// A call that bypasses is not registered. usable runs under the lock, so it must not call the user's code.
func (t *Table) Begin(c *Call, run *flight.Run, usable func(*entry.Entry) bool) Start {
	if c.Mode.Bypasses() {
		return Start{}
	}
	t.Prepare(c, run)
	t.mu.Lock()
	defer t.mu.Unlock()

	var cached *entry.Entry
	if c.Key == nil || t.config.L1.MayHold(c.Key) {
		cached = t.config.L1.Peek(c.ID)
	}
	if cached != nil && c.Mode != Reload {
		if !usable(cached) {
			cached = nil
		} else if c.Seen == nil || t.differs(cached, c.Seen) {
			return Start{Hit: cached}
		}
	}
	calls := t.meetLocked(c)
	c.readsFirst = t.mustReadFirst(c, calls.open)
	if other := t.joinBeforeReadLocked(c, calls); other != nil {
		return Start{Flight: other}
	}
	start := Start{Old: cached}
	for other := range calls.all {
		if run.Inside(&other.Call) {
			start.Enclosing = append(start.Enclosing, &other.Call)
		}
	}
	if c.Mode.Fences() {
		t.eachCallLocked(t.config.Keys.Scope(c.ID), (*Call).invalidate)
	}
	t.registerLocked(c, calls, !c.readsFirst)
	return start
}

// meetLocked returns the calls of the entry of c, which is not yet one of them. If there are several, each has met another.
func (t *Table) meetLocked(c *Call) callList {
	calls := t.calls.get(c.ID)
	if calls.first != nil {
		c.met, calls.first.met = true, true
	}
	return calls
}

// differs reports whether the entry in L1 is another value than seen. With L2, one value can be decoded twice, so
// there the time of writing decides.
func (t *Table) differs(cached, seen *entry.Entry) bool {
	return cached.Written != seen.Written || cached != seen && (!t.config.HasL2 || cached.Failure() != "")
}

// Prepare is the part of registering that needs no lock. Begin does it by itself.
func (t *Table) Prepare(c *Call, run *flight.Run) {
	c.Begin(run)
	if t.config.L1 != nil {
		c.group = t.config.Keys.Group(c.ID)
	}
	if t.config.HasL2 {
		c.bound = t.config.Clock.In(t.config.StalenessBound)
	}
}

func (t *Table) registerLocked(c *Call, calls callList, open bool) {
	c.connected = t.config.Link.Connected()
	if t.closed {
		c.validity = invalidated
	}
	if calls.first != nil {
		calls.first.prev = c
	}
	c.next, calls.first = calls.first, c
	if open {
		calls.open = c
	}
	t.calls.put(c.ID, calls)
}

// End puts the call's entry in L1 if it may go there, tells the watchers, unregisters the call and wakes its
// waiters. Only the leader calls it, once or more.
func (t *Table) End(c *Call) {
	if c.Done() {
		return
	}
	defer c.End()
	t.mu.Lock()
	defer t.mu.Unlock()
	loaded := c.phase == loading
	c.phase = done

	if c.Fill == FillPending && c.validity == invalidated {
		c.Fill = FillRejected
	}
	if t.config.L1 != nil && c.Fill.forL1() && c.validity == current {
		now := c.LoadedAt
		if now.IsZero() || t.config.HasL2 {
			now = t.config.Clock.Time()
		}
		t.config.L1.Put(c.ID, c.group, c.Entry, now, c.trustedUntil())
	}
	if !t.watchers.empty() || !t.staged.empty() {
		t.notifyOfEndLocked(c)
	}
	calls := t.calls.get(c.ID)
	if c.Mode.Replaces() && c.Fill.HasNewValue() && t.config.HasL2 {
		// Another call may have read the old value from L2, and would put it back in L1 after this one.
		for other := range calls.all {
			other.validity = max(other.validity, changed)
		}
	}
	if calls.open == c && loaded && t.joinableLocked(c) {
		for other := range calls.all {
			other.finished = c
		}
	}
	t.unregisterLocked(c, calls)
}

// trustedUntil limits how long L1 answers with an entry whose invalidation this process might miss. That is the
// staleness bound, counted from before the value was read or loaded.
func (c *Call) trustedUntil() entry.Moment {
	until := c.TrustedUntil // or a chain of refreshes would carry one value through an outage
	if c.L2.Err != nil || !c.connected {
		until = until.Earlier(c.bound)
	}
	return until
}

func (t *Table) unregisterLocked(c *Call, calls callList) {
	if calls.open == c {
		calls.open = nil
	}
	if c.next != nil {
		c.next.prev = c.prev
	}
	if c.prev != nil {
		c.prev.next = c.next
	} else {
		calls.first = c.next
	}
	c.prev, c.next, c.finished = nil, nil, nil
	if calls.first == nil {
		t.calls.remove(c.ID)
	} else {
		t.calls.put(c.ID, calls)
	}
}

// Restore puts an entry from a snapshot in L1, unless that has one already. It reports whether it did.
func (t *Table) Restore(id string, e *entry.Entry) bool {
	group := t.config.Keys.Group(id)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed || t.config.L1.Holds(id) {
		return false
	}
	t.config.L1.Put(id, group, e, t.config.Clock.Time(), entry.Moment{})
	t.notifyLocked(id, ChangeLoaded)
	return true
}
