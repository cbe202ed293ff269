package entry

import (
	"sync/atomic"

	"github.com/cachewrap/cachewrap/internal/scopes"
)

// Stamp lets L1 drop a group of entries, or all of them, in constant time: a hit checks it. It is part of the entry
// so that a hit reads one allocation. Only package l1 uses it, and sets it before it stores the entry.
type Stamp struct {
	Epoch uint64
	// Group is nil for an entry that is in none.
	Group *Group
}

// GroupDropped needs no lock.
func (s *Stamp) GroupDropped() bool { return s.Group != nil && s.Group.Dropped.Load() }

// Group lists the entries in L1 that one key names: those of a partition, or those stored under one name. A lock in
// package l1 guards it.
type Group struct {
	Key     string
	Dropped atomic.Bool
	Members []*Entry
	// Index is nil until a match has been applied to the group.
	Index *scopes.Index[*Entry]
}

// Add makes e a member.
func (g *Group) Add(e *Entry) {
	e.Group, e.Slot = g, int32(len(g.Members))
	g.Members = append(g.Members, e)
	if g.Index != nil {
		g.Index.Add(e)
	}
}

// Remove takes a member.
func (g *Group) Remove(e *Entry) {
	last := len(g.Members) - 1
	g.Members[e.Slot], g.Members[last].Slot = g.Members[last], e.Slot
	g.Members[last], g.Members = nil, g.Members[:last]
	if last < cap(g.Members)/4 {
		g.Members = append([]*Entry(nil), g.Members...)
	}
	if g.Index != nil {
		g.Index.Remove(e)
	}
}
