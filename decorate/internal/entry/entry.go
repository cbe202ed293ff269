// Package entry defines a cached result: its value, its lifetime, its place in the layers and its encoding.
//
// It has no lock, and imports no other package of decorate.
package entry

import (
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/table"
	"github.com/cachewrap/cachewrap/internal/typewalk/inline"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Entry is a result that the cache owns. No caller ever holds its value, unless the family is Shared. Once an
// entry is in L1, nothing in it changes but a sliding deadline, and what L1 keeps in it.
//
// It is the header of one allocation, in which its value and its key follow. Its Type makes it and finds those.
type Entry struct {
	table.Node
	Stamp
	shape keytext.Shape
	// Checked is set by L1 if a hit must do more than check the node's deadline and the stamp.
	Checked bool
	// FitsInSet is that of the entry's Lifetime.
	FitsInSet bool
	// Slot is the entry's place among the members of its group.
	Slot             int32
	Written, Expires Instant
	// extra is nil for most entries, which keeps them small.
	extra *extra
}

// Of returns the entry of a node in L1, or nil for nil.
func Of(n *table.Node) *Entry { return inline.Outer[Entry](n) }

type extra struct {
	slide        *slide
	trustedUntil Moment
	token        backends.Token
	failure      string
	// longID is the ID of an entry whose key has no words.
	longID string
}

// Lifetime is how long a new entry is good for.
type Lifetime struct {
	TTL     time.Duration
	Sliding bool
	// FitsInSet says that the entry needs no age, no exact TTL and no grace, so L2 may store it as a member of a set.
	FitsInSet bool
}

// Start gives a new entry its lifetime.
func (e *Entry) Start(now Instant, life Lifetime) {
	e.FitsInSet, e.Written, e.Expires = life.FitsInSet, now, now.Add(max(life.TTL, 0))
	if life.Sliding {
		e.startSliding(life.TTL)
	}
}

func (e *Entry) ensureExtra() *extra {
	if e.extra == nil {
		e.extra = &extra{}
	}
	return e.extra
}

// Failure returns the text of a remembered error, or "" if the entry holds a value.
func (e *Entry) Failure() string {
	if e.extra == nil {
		return ""
	}
	return e.extra.failure
}

// Token returns L2's token for this value. It is kept only where a refresh or a renewal may need it.
func (e *Entry) Token() backends.Token {
	if e.extra == nil {
		return ""
	}
	return e.extra.token
}

// SetToken comes before the entry is shared.
func (e *Entry) SetToken(token backends.Token) { e.ensureExtra().token = token }

// TrustedUntil returns when L1 must stop answering with an entry that L2 has not confirmed, or else none.
func (e *Entry) TrustedUntil() Moment {
	if e.extra == nil {
		return Moment{}
	}
	return e.extra.trustedUntil
}

// LimitTrust sets TrustedUntil, and stops the deadline from sliding. It comes before the entry is shared.
func (e *Entry) LimitTrust(until Moment) {
	x := e.ensureExtra()
	x.slide, x.trustedUntil = nil, until
}

// Deadline returns when the entry expires, unless it slides and is accessed again.
func (e *Entry) Deadline() Instant {
	if e.Sliding() {
		return Instant(e.extra.slide.deadline.Load())
	}
	return e.Expires
}

// Fresh reports whether L1 may answer with the entry, given that the clock says now.
func (e *Entry) Fresh(clock *Clock, now Instant) bool {
	return now < e.Deadline() && !clock.Reached(e.TrustedUntil(), now)
}

// renewalsPerTTL is how often within its TTL the layers are told that a sliding entry is in use. In Redis that is
// a write, which evicts an exact entry from the L1 of other processes.
const renewalsPerTTL = 8

// slide is the moving deadline of an entry that expires after access.
type slide struct {
	ttl time.Duration
	// deadline is the true one, and renewed is the one that the layers were last given.
	deadline, renewed atomic.Int64
}

func (e *Entry) startSliding(ttl time.Duration) {
	s := &slide{ttl: ttl}
	s.deadline.Store(int64(e.Expires))
	s.renewed.Store(int64(e.Expires))
	e.ensureExtra().slide = s
}

// Sliding reports whether the entry expires after access.
func (e *Entry) Sliding() bool { return e.extra != nil && e.extra.slide != nil }

// Access moves the deadline of a sliding entry, and reports whether this caller should give it to the layers.
func (e *Entry) Access(now Instant) (deadline Instant, renew bool) {
	s := e.extra.slide
	deadline = now.Add(s.ttl)
	s.deadline.Store(int64(deadline))
	last := s.renewed.Load()
	return deadline, deadline > Instant(last).Add(e.Slack()) && s.renewed.CompareAndSwap(last, int64(deadline))
}

// Slack returns how far the true deadline can run ahead of the one that the layers were last given.
func (e *Entry) Slack() time.Duration {
	if !e.Sliding() {
		return 0
	}
	return e.extra.slide.ttl / renewalsPerTTL
}
