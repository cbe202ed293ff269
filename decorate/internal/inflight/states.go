package inflight

// This file has all the states of a Call, and what moves it from one to another.

// Mode is why a call is made. It never changes.
type Mode uint8

// The traits that modes are made of.
const (
	servesCached Mode = 1 << iota
	inBackground
	replaces
	fences
	bypasses
	unlimited
)

// The modes.
const (
	Miss              = servesCached
	BackgroundMiss    = servesCached | inBackground
	Refresh           = servesCached | replaces
	BackgroundRefresh = servesCached | replaces | inBackground
	Reload            = fences | replaces
	Set               = fences
	Bypass            = bypasses
	// Transaction takes no concurrency slot, since a slot's holder may be waiting for the transaction.
	Transaction = bypasses | unlimited
)

// ServesCached reports whether a cached value, even a stale one, may answer the caller.
func (m Mode) ServesCached() bool { return m&servesCached != 0 }

// Fences reports whether the call invalidates those that began before it.
func (m Mode) Fences() bool { return m&fences != 0 }

// Unlimited reports whether the loader runs without a concurrency slot.
func (m Mode) Unlimited() bool { return m&unlimited != 0 }

// InBackground reports whether the caller leaves without waiting for the load.
func (m Mode) InBackground() bool { return m&inBackground != 0 }

// InForeground returns the same mode for a caller who waits for the load.
func (m Mode) InForeground() Mode { return m &^ inBackground }

// Replaces reports whether the load is to replace a value that may still be fresh.
func (m Mode) Replaces() bool { return m&replaces != 0 }

// Refreshes reports whether the load replaces a hit.
func (m Mode) Refreshes() bool { return m.ServesCached() && m.Replaces() }

// Bypasses reports whether the call stays out of both layers and of the Table.
func (m Mode) Bypasses() bool { return m&bypasses != 0 }

// phase is how far a call has come. Only its leader changes it, under the Table's lock.
//
//	registered → loading   JoinAfterRead has found no other call to wait for
//	loading    → loading   the same after each wait, with the token of the new read
//	registered → done      End
//	loading    → done      End
//
// A call that others may join from the start has no need of JoinAfterRead, and stays registered while it loads.
type phase uint8

const (
	registered phase = iota
	loading
	done
)

// validity is whether a call's result may go into L1. It changes under the Table's lock.
//
//	current → changed            the backend reports a write, or another call replaces the value
//	changed → current            ClearChanged
//	either  → invalidated        a fence covers the call; this is final, and nobody may join it any more
type validity uint8

const (
	current validity = iota
	changed
	invalidated
)

// Fill is where a call's entry goes. Only the leader changes it.
//
//	FillNone    → FillL1Only     L2 had the entry and it is not too large, or it cannot be encoded for L2
//	FillNone    → FillPending    the loader gave a value that is fit to store; a Set starts here
//	FillPending → FillWritten    L2 has taken it
//	FillPending → FillRejected   L2 has refused the token, a staged value is superseded, or End finds
//	                             the call invalidated
//
// It stays pending if there is no L2, no lease or no answer. L1 then takes the entry by itself.
type Fill uint8

// The states of a fill.
const (
	FillNone Fill = iota
	FillL1Only
	FillPending
	FillWritten
	FillRejected
)

// HasNewValue reports whether a loader or a Set gave a result that was fit to store, even if it came too late.
func (f Fill) HasNewValue() bool { return f >= FillPending }

func (f Fill) forL1() bool { return f != FillNone && f != FillRejected }

// Outcome is how a call has ended. The leader sets it before End, and waiters read it after.
type Outcome uint8

// The outcomes, with what the leader and the waiters do about each.
const (
	// Unfinished is left by a panic or runtime.Goexit on the leader's goroutine. Waiters get an error.
	Unfinished Outcome = iota
	// Hit: L2 had the Entry. All get it, but for a waiter that cannot use it, which tries again.
	Hit
	// Loaded: the leader gets the loader's value, and waiters get the Entry, which is a copy.
	Loaded
	// Failed: all get Err, but for a batch that has waited for a single call. With an Entry, the error is remembered.
	Failed
	// Absent: a batch loader has left the entry out. Batches leave it out too, and single calls try again.
	Absent
	// Unshareable: the value cannot be copied, or its context was unreliable. The leader gets it, and each waiter loads for itself.
	Unshareable

	// With the remaining outcomes there is no result, and waiters try again.

	// Abandoned: the leader tries again too.
	Abandoned
	// Canceled: the leader gets Err, which concerns nobody else, as when its context has ended.
	Canceled
	// Declined: the load could not move to the background, and the leader has its placeholder or its hit.
	Declined
	// Joined: the leader waits for another call, and shares its result.
	Joined
	// Queued: the leader waits for another call, discards its result, and tries again.
	Queued
)

// GaveUp reports whether the call has ended without a result for its waiters.
func (o Outcome) GaveUp() bool { return o >= Abandoned }

// Whether waiting for a call is worth it. This is in an atomic, since waiters change it without the lock.
//
//	bounded   → unbounded   the load has moved to the background, and has no LoadTimeout
//	unbounded → stalled     a caller has waited for it until its own deadline
const (
	bounded uint32 = iota
	unbounded
	stalled
)
