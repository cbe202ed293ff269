package scopes

import (
	"slices"

	"github.com/cachewrap/cachewrap/backends"
)

// Set holds scopes. One that is added twice must be removed twice. The zero Set is empty.
type Set struct {
	counts map[ID]int
	// matched is the positions that each family's matches have had since the Set was last empty.
	matched map[string][]positions
}

// Add puts a scope in.
func (set *Set) Add(s backends.Scope) {
	if set.counts == nil {
		set.counts, set.matched = map[ID]int{}, map[string][]positions{}
	}
	set.counts[IDOf(s)]++
	known := set.matched[s.Family]
	if s.Reach == backends.Matching && !slices.ContainsFunc(known, func(p positions) bool { return p.fit(s.Match) }) {
		set.matched[s.Family] = append(known, positionsOf(s.Match))
	}
}

// Remove takes out a scope that was added.
func (set *Set) Remove(s backends.Scope) {
	id := IDOf(s)
	set.counts[id]--
	if set.counts[id] == 0 {
		delete(set.counts, id)
	}
	if len(set.counts) == 0 {
		*set = Set{}
	}
}

// Has reports whether this very scope is in the Set.
func (set *Set) Has(s backends.Scope) bool { return set.counts[IDOf(s)] > 0 }

// Covers reports whether any of the scopes includes the entry.
func (set *Set) Covers(family string, e backends.Entry) bool {
	if len(set.counts) == 0 {
		return false
	}
	key := backends.Entry{Key: e.Key}
	has := func(reach backends.Reach, e backends.Entry, match string) bool {
		return set.counts[ID{family, reach, e, match}] > 0
	}
	return has(backends.WholeFamily, backends.Entry{}, "") || has(backends.OneEntry, e, "") ||
		has(backends.OneEntry, key, "") || has(backends.Partition, key, "") ||
		slices.ContainsFunc(set.matched[family], func(p positions) bool { return has(backends.Matching, key, p.matchFor(e.Member)) })
}
