package l1

import (
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/table"
	"github.com/cachewrap/cachewrap/internal/trust"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Get is Find by ID.
func (s *Store) Get(id string) *entry.Entry {
	var key keytext.Packed
	s.config.Type.Packer.Pack(&key, id)
	return s.Find(&key)
}

// Find returns the entry that answers a call, or nil, and counts that as an access.
//
// It reads unswept before the entry. Read after, it would allow this:
//
//  1. A group has been dropped, and a call then finds one of its entries.
//  2. The sweep frees them all.
//  3. The call finds that nothing is unswept, and returns the entry.
func (s *Store) Find(key *keytext.Packed) *entry.Entry {
	limit, unswept := s.config.Trust.Limit(), s.unswept.Load()
	guess := s.entries.Guess(key.Hash)
	var now time.Duration // since the Origin of Trust, or zero if the clock has not been read
	if guess != nil && s.entries.Large() && (s.config.Expiring || limit != trust.Unlimited) {
		guess.Prefetch()
		now = time.Since(s.config.Trust.Origin)
	}
	e := entry.Of(guess)
	if e == nil || !s.config.Type.HasWords(e, key) {
		e = s.search(key)
	}
	if e == nil || e.Epoch != s.epoch.Load() || unswept && e.GroupDropped() {
		return nil
	}
	deadline := e.Node.Deadline()
	if s.clock.Custom == nil {
		limit = min(limit, time.Duration(deadline))
	} else if s.clock.Now() >= deadline {
		return nil
	}
	if now == 0 && limit != trust.Unlimited {
		now = time.Since(s.config.Trust.Origin)
	}
	if now >= limit {
		return nil
	}
	s.entries.Use(&e.Node)
	if e.Checked && !s.access(e) {
		return nil
	}
	return e
}

// access reports whether e is fresh, and moves its deadline if that slides.
func (s *Store) access(e *entry.Entry) bool {
	at := s.config.Clock.Time()
	now := entry.Instant(at.UnixNano())
	if !e.Fresh(&s.config.Clock, now) {
		return false
	}
	if !e.Sliding() {
		return true
	}
	if deadline, renew := e.Access(now); renew {
		e.Extend(s.clock.At(at).Add(deadline.Add(e.Slack()).Add(s.config.Grace).Sub(now)))
		if s.config.OnRenew != nil {
			s.config.OnRenew(s.config.Type.ID(e), e, deadline)
		}
	}
	return true
}

// Peek is Get that does not count as an access.
func (s *Store) Peek(id string) *entry.Entry {
	e, trusted := s.Stale(id)
	if !trusted || e.Checked && !e.Fresh(&s.config.Clock, s.config.Clock.Now()) {
		return nil
	}
	return e
}

// Stale returns the entry unless it has been dropped. It may have expired, and is not trusted after Distrust, or
// once the deadline of trust has passed.
func (s *Store) Stale(id string) (e *entry.Entry, trusted bool) {
	if s == nil {
		return nil, false
	}
	limit := s.config.Trust.Limit()
	e = s.stored(id)
	if e == nil || s.dropped(e) || !s.kept(e) {
		return nil, false
	}
	return e, s.trusts(e) && !s.config.Trust.Reached(limit)
}

// MayHold is false if the table has nothing under the key, in any state.
func (s *Store) MayHold(key *keytext.Packed) bool { return s != nil && s.search(key) != nil }

// Holds reports whether Stale finds an entry.
func (s *Store) Holds(id string) bool {
	e, _ := s.Stale(id)
	return e != nil
}

// All yields the trusted entries.
func (s *Store) All(yield func(id string, e *entry.Entry) bool) {
	for _, n := range s.entries.Nodes() {
		id := s.config.Type.ID(entry.Of(n))
		if e := s.stored(id); e != nil && s.trusts(e) && s.kept(e) && !yield(id, e) {
			return
		}
	}
}

// stored returns the entry that the table has, whatever its state.
func (s *Store) stored(id string) *entry.Entry {
	var key keytext.Packed
	s.config.Type.Packer.Pack(&key, id)
	return s.search(&key)
}

// search may correct the key.
func (s *Store) search(key *keytext.Packed) *entry.Entry {
	n := s.entries.Find(key.Hash, func(n *table.Node) bool { return s.config.Type.HasKey(entry.Of(n), key) })
	if n == nil && s.config.Type.Packer.Correct(key) {
		return s.search(key)
	}
	return entry.Of(n)
}

// kept reports whether the entry's time in L1, with any grace, is not yet over.
func (s *Store) kept(e *entry.Entry) bool { return s.clock.NowFor(&e.Node) < e.Node.Deadline() }

func (s *Store) trusts(e *entry.Entry) bool { return e.Epoch == s.epoch.Load() && !e.GroupDropped() }

func (s *Store) dropped(e *entry.Entry) bool { return e.Epoch < s.keptFrom.Load() || e.GroupDropped() }
