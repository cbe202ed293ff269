// Package trust has the deadline until which a cache's memory may answer. A hit checks it by the monotonic clock,
// since no timer has run yet when a stopped process resumes.
//
// It imports nothing of this module.
package trust

import (
	"math"
	"sync/atomic"
	"time"
)

// Unlimited is the Limit while there is no deadline.
const Unlimited time.Duration = math.MaxInt64

// Deadline is one cache's. It is safe for concurrent use.
type Deadline struct {
	// Origin is when it was made.
	Origin time.Time
	limit  atomic.Int64
}

// NewDeadline returns one that is not set.
func NewDeadline() *Deadline {
	d := &Deadline{Origin: time.Now()}
	d.Lift()
	return d
}

// Set moves the deadline.
func (d *Deadline) Set(until time.Time) { d.limit.Store(int64(until.Sub(d.Origin))) }

// Lift removes the deadline.
func (d *Deadline) Lift() { d.limit.Store(int64(Unlimited)) }

// Limit returns the deadline as a time since Origin. It is read before the entry that it is to vouch for. Read
// after, it would allow this:
//
//  1. The process resumes, and a call finds an entry whose invalidation has yet to be received.
//  2. The invalidation is received, and the link is checked, which moves the deadline.
//  3. The call finds that the deadline has not passed, and returns the entry.
func (d *Deadline) Limit() time.Duration { return time.Duration(d.limit.Load()) }

// Reached reports whether the time of a Limit has come.
func (d *Deadline) Reached(limit time.Duration) bool {
	return limit != Unlimited && time.Since(d.Origin) >= limit
}
