package backends

import "time"

// LeaseTime is how long a lease lasts unless it is renewed, and so how long the death of its holder
// can keep others waiting.
const LeaseTime = 5 * time.Second

// Token identifies one state of an entry, its generation included. It is opaque and never recurs:
// two reads that return the same token, other than "", had no invalidation of the entry between them.
type Token string

// ReadMode says when a read takes a lease.
type ReadMode uint8

const (
	// Peek takes no lease and changes no entry.
	Peek ReadMode = iota
	// Load takes a lease if there is no value.
	Load
	// Refresh is Load, and also takes a lease if there is a value whose token is Read.Seen. The value stays.
	Refresh
	// Seize replaces the entry's token with an exclusive lease, so that no load which is under way can
	// fill it. The value stays.
	Seize
	// Replace is Seize, and removes the value under every plan and fingerprint.
	Replace
)

// Read asks for one entry.
type Read struct {
	Entry
	Mode ReadMode
	// Seen is the token of the Result whose value a Refresh wants to replace.
	Seen Token
}

// Lease is what a reader may do about an entry.
type Lease uint8

const (
	// NoLease means that the reader may not fill the entry.
	NoLease Lease = iota
	// Granted means that the reader may fill the entry, and that no other process is known to be loading
	// it. A lease that lapsed or was released is granted again under the same token, if that is still valid.
	Granted
	// Held means that another process is loading. The reader may wait for it, or load and fill under the
	// same token; the first fill wins.
	Held
	// Exclusive means that the entry was seized. The reader may wait, or load without filling.
	Exclusive
)

// Value is what an entry holds: an envelope or, under a plan of sets, a label.
type Value struct {
	// Data is an envelope, which any plan can hold. It is opaque to the backend and never empty.
	Data []byte
	// Label names the set of which the entry is a member, when there is no Data.
	Label string
	// KeepUntil is when the value expires, by the clock of the callers' now; the zero time is never.
	// It may be rounded up to a millisecond for Data. A label may expire earlier, but never later.
	KeepUntil time.Time
}

// Result answers a Read.
type Result struct {
	// Err says that the store could not answer. The other fields are then zero.
	Err error
	// Found says whether Value is set.
	Found bool
	Value Value
	Token Token
	Lease Lease
	// Corrupt says that the entry's storage held something that this backend did not write. Unless the
	// mode was Peek it has been replaced.
	Corrupt bool
}
