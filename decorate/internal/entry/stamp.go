package entry

import (
	"sync/atomic"

	"github.com/cachewrap/cachewrap/internal/scopes"
)

// Stamp lets L1 drop a group of entries, or all of them, in constant time: a hit checks it. It is part of the entry
// so that a hit reads one allocation. Only package l1 uses it, and changes it under its lock.
type Stamp struct {
	Epoch uint64
	// Member is nil for an entry that is in no group.
	Member *Member
}

// GroupDropped needs no lock.
func (s *Stamp) GroupDropped() bool { return s.Member != nil && s.Member.Group.Dropped.Load() }

// Group lists the entries in L1 that one key names: those of a partition, or those stored under one name.
type Group struct {
	Key     string
	Dropped atomic.Bool
	// DroppedAt holds the low bits of how many entries had expired or been evicted when the group was dropped.
	DroppedAt uint32
	First     *Member
	// Index is nil until a match has been applied to the group.
	Index *scopes.Index[*Member]
}

// Members yields the list.
func (g *Group) Members(yield func(*Member) bool) {
	for m := g.First; m != nil && yield(m); {
		m = m.Next
	}
}

// Member is an entry's place in the list of its group.
type Member struct {
	Group      *Group
	ID         string
	prev, Next *Member
}

// Add puts a new member at the front of the list.
func (g *Group) Add(id string) *Member {
	m := &Member{Group: g, ID: id, Next: g.First}
	if g.First != nil {
		g.First.prev = m
	}
	g.First = m
	if g.Index != nil {
		g.Index.Add(m)
	}
	return m
}

// Unlink takes m out of the list, if it is still there.
func (m *Member) Unlink() {
	if m.prev != nil {
		m.prev.Next = m.Next
	} else if m.Group.First == m {
		m.Group.First = m.Next
	}
	if m.Next != nil {
		m.Next.prev = m.prev
	}
	m.prev, m.Next = nil, nil
	if m.Group.Index != nil {
		m.Group.Index.Remove(m)
	}
}
