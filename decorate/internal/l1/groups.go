package l1

import (
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/scopes"
	"github.com/cachewrap/cachewrap/internal/table"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

// groups finds a family's groups by their key. A group lasts from its first member until its last has left the table.
type groups struct {
	// budget may be nil.
	budget *table.Budget

	// mu may be taken under the table's lock. It also guards what is in each group.
	mu    sync.Mutex
	byKey map[string]*entry.Group
	// most is the largest that byKey has been. A map never shrinks, so it is replaced once it is far below that.
	most int
}

const (
	// fewGroups is the size up to which a map of groups is not worth shrinking.
	fewGroups = 64
	// groupBytes is what a Group and its place in the map take, and indexedBytes what a member takes in one table of an index.
	groupBytes   = 64 + 56
	indexedBytes = 160
)

// bytesOf returns what a group counts against the budget.
func bytesOf(g *entry.Group) int64 {
	if len(g.Members) == 0 {
		return 0
	}
	bytes := groupBytes + values.Allocated(len(g.Key)) + 8*cap(g.Members)
	if g.Index != nil {
		bytes += indexedBytes * g.Index.Tables() * len(g.Members)
	}
	return int64(bytes)
}

// changeLocked keeps the budget up to date.
func (gs *groups) changeLocked(g *entry.Group, change func()) {
	if gs.budget == nil {
		change()
		return
	}
	before := bytesOf(g)
	change()
	gs.budget.Charge(bytesOf(g) - before)
}

func (gs *groups) add(key string, e *entry.Entry) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.byKey[key]
	if g == nil {
		if gs.byKey == nil {
			gs.byKey = map[string]*entry.Group{}
		}
		g = &entry.Group{Key: strings.Clone(key)} // or it would keep a whole ID
		gs.byKey[g.Key] = g
		gs.most = max(gs.most, len(gs.byKey))
	}
	gs.changeLocked(g, func() { g.Add(e) })
}

// remove takes an entry that has left the table.
func (gs *groups) remove(e *entry.Entry) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := e.Group
	gs.changeLocked(g, func() { g.Remove(e) })
	if len(g.Members) == 0 && gs.byKey[g.Key] == g {
		gs.forgetLocked(g)
	}
}

// drop marks the group with this key, and returns it, if there is one. Entries that come later get a new group.
func (gs *groups) drop(key string) *entry.Group {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.byKey[key]
	if g != nil {
		g.Dropped.Store(true)
		gs.changeLocked(g, func() { g.Index = nil })
		gs.forgetLocked(g)
	}
	return g
}

func (gs *groups) forgetLocked(g *entry.Group) {
	delete(gs.byKey, g.Key)
	if gs.most > fewGroups && len(gs.byKey) < gs.most/4 {
		gs.byKey, gs.most = maps.Collect(maps.All(gs.byKey)), len(gs.byKey)
	}
}

// forgetAll is for when all entries have been dropped.
func (gs *groups) forgetAll() {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	gs.byKey, gs.most = nil, 0
}

// covered returns the entries of a partition that a match covers.
func (gs *groups) covered(scope backends.Scope, locate func(*entry.Entry) backends.Entry) (covered []*entry.Entry) {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	g := gs.byKey[scope.Key]
	if g == nil {
		return nil
	}
	gs.changeLocked(g, func() {
		if g.Index == nil {
			g.Index = &scopes.Index[*entry.Entry]{}
		}
		covered = g.Index.Covered(scope, slices.Values(g.Members), locate)
	})
	return covered
}

// lastOf returns a member, or nil.
func (gs *groups) lastOf(g *entry.Group) *entry.Entry {
	gs.mu.Lock()
	defer gs.mu.Unlock()
	if len(g.Members) == 0 {
		return nil
	}
	return g.Members[len(g.Members)-1]
}
