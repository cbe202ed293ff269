package inflight

import (
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// Call is one read, load or Set of one entry. The goroutine that carries it out is its leader. Other callers may
// wait for it, which makes it a flight.
type Call struct {
	flight.Call

	// The leader sets these before Begin.
	ID string
	// Key is the packed ID, or nil. It saves packing that again, and is for the leader alone.
	Key *keytext.Packed
	// Seen is the hit that a refresh is to replace.
	Seen *entry.Entry
	// Began is the real time of the start, under StaleOnTimeout.
	Began *time.Time
	// Wake is nudged when something happens to the entry, under FlightDistributed.
	Wake chan struct{}
	Mode Mode
	// Joins says that the caller may share another's load, and Batch that its loader is for batches.
	Joins, Batch bool

	// These are set as the call is registered. readsFirst says that it reads L2 before it joins another or is joined.
	readsFirst bool
	// connected is the state of the link then, and bound is when the staleness bound is over, counted from then.
	connected bool
	bound     entry.Moment
	group     string
	// A Set supersedes the staged values up to this number.
	supersedes uint64

	// The Table's lock guards these.
	prev, next *Call
	// finished is a load of the same entry that has ended while this call was reading L2.
	finished *Call
	// token is what L2 had shown when the call began loading, and loadNumber its place among the Table's loads.
	token      backends.Token
	loadNumber uint64
	phase      phase
	validity   validity
	// met says that another call of the entry has begun while this one was registered, or the reverse.
	met bool

	// The leader sets these as it goes. Waiters may read Outcome, Entry and Err once Wait has returned nil.
	Fill    Fill
	Outcome Outcome
	Entry   *entry.Entry
	Err     error
	L2      l2.State
	// LoadedAt is when the loader gave the Entry, or zero. It saves reading the clock again.
	LoadedAt time.Time
	// QueuedAt is how many loads had begun when the caller was last Queued, or zero. Its next call inherits it.
	QueuedAt uint64
	// TrustedUntil, unless it is zero, is that of the previous value that the loader was given.
	TrustedUntil entry.Moment

	waiting     atomic.Uint32
	sharedLease atomic.Uint32
}

// Done reports whether End has been called. It is for the leader.
func (c *Call) Done() bool { return c.phase == done }

// Private reports whether no other goroutine has ever had c, which has ended or was never registered. Only calls of one
// entry learn of each other.
func (c *Call) Private() bool { return !c.met }

// MarkUnbounded says that the call goes on in the background with no timeout.
func (c *Call) MarkUnbounded() { c.waiting.Store(unbounded) }

// WaitTimedOut says that a waiter's deadline has passed. If the call is unbounded it may hang, and would fail every
// caller who waited for it, so from now on they load for themselves.
func (c *Call) WaitTimedOut() { c.waiting.CompareAndSwap(unbounded, stalled) }

// ShareLease lets other goroutines see the leader's current lease.
func (c *Call) ShareLease() { c.sharedLease.Store(uint32(c.L2.Lease)) }

// SharedLease returns the lease as of the last ShareLease.
func (c *Call) SharedLease() backends.Lease { return backends.Lease(c.sharedLease.Load()) }

// The rest needs the Table's lock.

func (c *Call) invalidate() {
	c.validity = invalidated
	c.wake()
}

func (c *Call) change() {
	c.validity = max(c.validity, changed)
	c.wake()
}

func (c *Call) wake() { wait.Nudge(c.Wake) }
