package inflight

import (
	"errors"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
)

// joinsByToken reports whether every caller must read L2 before it joins another. With L1 off, an invalidation by
// another process counts at once, and this must not happen:
//
//  1. Call A reads L2, gets the token T, and loads the old value.
//  2. Another process invalidates the entry, which removes T. Its signal is still on the way.
//  3. Call B begins, joins A, and gets the old value.
//
// So B reads L2 first, and joins A only if it is shown T too.
func (t *Table) joinsByToken() bool { return t.config.L1 == nil && t.config.HasL2 }

// mustReadFirst reports whether c must read L2 before it joins another call: with L1 off, and where a hit in L2
// would spare its caller a placeholder, or the wait for a refresh or a reload.
func (t *Table) mustReadFirst(c, open *Call) bool {
	mayHitL2 := c.Mode == BackgroundMiss || c.Seen == nil && open != nil && open.Mode.Replaces()
	return t.joinsByToken() || t.config.HasL2 && mayHitL2
}

// joinableLocked reports whether a new caller may have the call's result. While the link is down, or overdue for
// its check, no fence would come. A call can then be joined only for the staleness bound, and so can one that began then.
func (t *Table) joinableLocked(c *Call) bool {
	clock := &t.config.Clock
	return c.validity != invalidated && !c.Abandoned() &&
		(c.connected && t.config.Link.Connected() || !clock.Reached(c.bound, clock.Now()))
}

// mayJoinLocked reports whether c may wait for other, which may be nil.
func (t *Table) mayJoinLocked(c, other *Call) bool {
	return c.Joins && other != nil && other != c && t.joinableLocked(other) &&
		(c.Mode.InBackground() || other.waiting.Load() != stalled)
}

// joinBeforeReadLocked returns a call that makes c needless, whatever L2 holds.
func (t *Table) joinBeforeReadLocked(c *Call, calls callList) *Call {
	// A call that is loading has already found that L2 is of no help.
	if t.mayJoinLocked(c, calls.open) && (!c.readsFirst || calls.open.phase == loading && !t.joinsByToken()) {
		return calls.open
	}
	if c.Mode == BackgroundRefresh {
		for other := range calls.all {
			if other.Mode.Refreshes() && t.joinableLocked(other) {
				return other
			}
		}
	}
	return nil
}

// JoinAfterRead is for a call that has read L2 and must load. It may return another call to wait for, and then sets
// the Outcome to Joined or Queued. Otherwise others may join c from now on.
func (t *Table) JoinAfterRead(c *Call) *Call {
	if !c.readsFirst {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if f := c.finished; c.Joins && f != nil && f.token == c.L2.Token && !f.Outcome.GaveUp() && !t.tooOldFor(c, f) {
		c.Outcome = Joined
		return f
	}
	calls := t.calls.get(c.ID)
	if t.mayJoinLocked(c, calls.open) && t.canLoadFor(c, calls.open) {
		c.Outcome = Joined
		if t.tooOldFor(c, calls.open) {
			c.Outcome, c.QueuedAt = Queued, t.loads
		}
		return calls.open
	}
	t.loads++
	c.phase, c.token, c.loadNumber, c.finished = loading, c.L2.Token, t.loads, nil
	if c.validity != invalidated {
		calls.open = c
		t.calls.put(c.ID, calls)
	}
	return nil
}

// canLoadFor reports whether other's load will do for c, going by what L2 has shown to each.
func (t *Table) canLoadFor(c, other *Call) bool {
	if t.config.Distributed && c.L2.Lease == backends.Granted && (l2.State{Lease: other.SharedLease()}).Elsewhere() {
		return false // other would go on waiting for the lease that c now has
	}
	return other.token == c.L2.Token || !t.joinsByToken()
}

// tooOldFor reports whether other may predate an invalidation that counts for c. That is so if calls join by token,
// but c has none to compare, because a backend that is up has refused its read or it was held back. Its caller
// then waits for the running load, discards the result, and shares the next load with all who did the same.
func (t *Table) tooOldFor(c, other *Call) bool {
	noToken := errors.Is(c.L2.Err, l2.ErrHeldBack) || errors.Is(c.L2.Err, backends.ErrRefused)
	return noToken && t.joinsByToken() && (c.QueuedAt == 0 || other.loadNumber <= c.QueuedAt)
}
