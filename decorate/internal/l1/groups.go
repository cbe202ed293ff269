package l1

import (
	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

// fewGroups is the size up to which an empty map of groups is worth keeping.
const fewGroups = 64

// DropGroup removes the entries of one group.
func (s *Store) DropGroup(key string) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropGroupLocked(key)
}

func (s *Store) dropGroupLocked(key string) {
	g := s.groups[key]
	if g == nil {
		return
	}
	g.Dropped.Store(true)
	g.Index = nil
	if s.config.Listener != nil {
		g.DroppedAt = uint32(s.removals())
	}
	s.forgetGroupLocked(g)
	s.sweeps.groups = append(s.sweeps.groups, g)
	s.scheduleSweepLocked()
}

func (s *Store) deleteMatchingLocked(scope backends.Scope) {
	g := s.groups[scope.Key]
	if g == nil {
		return
	}
	if g.Index == nil {
		g.Index = &scopes.Index[*entry.Member]{}
	}
	for _, m := range g.Index.Covered(scope, g.Members, func(m *entry.Member) backends.Entry { return s.config.Keys.Locate(m.ID) }) {
		s.deleteLocked(m.ID)
	}
}

// groupLocked returns the group with this key, which it makes if need be.
func (s *Store) groupLocked(key string) *entry.Group {
	g := s.groups[key]
	if g == nil {
		g = &entry.Group{Key: key}
		s.groups[key] = g
		s.manyGroups = s.manyGroups || len(s.groups) > fewGroups
	}
	return g
}

// ungroupLocked takes an entry that has left the Store out of its group. e may be nil.
func (s *Store) ungroupLocked(e *entry.Entry) {
	if e == nil || e.Member == nil {
		return
	}
	e.Member.Unlink()
	if g := e.Member.Group; g.First == nil && s.groups[g.Key] == g {
		s.forgetGroupLocked(g)
	}
}

func (s *Store) forgetGroupLocked(g *entry.Group) {
	delete(s.groups, g.Key)
	if s.manyGroups && len(s.groups) == 0 {
		s.groups, s.manyGroups = map[string]*entry.Group{}, false
	}
}
