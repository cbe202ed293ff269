package snapshot

import (
	"hash/maphash"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

// scopeSet says quickly whether any of its scopes covers an entry. It keeps entries and partitions as 64-bit hashes
// under a random seed, so two collide as rarely as two lease tokens do. A collision in covers would cost a miss, and
// one in has would lose an invalidation.
type scopeSet struct {
	seed maphash.Seed
	all  bool
	// entries has partitions too, as an entry without a member.
	entries map[uint64]struct{}
	// matches are held without their family.
	matches scopes.Set
}

func newScopeSet() *scopeSet {
	return &scopeSet{seed: maphash.MakeSeed(), entries: map[uint64]struct{}{}}
}

func (set *scopeSet) add(s backends.Scope) {
	switch s.Reach {
	case backends.OneEntry:
		set.entries[maphash.Comparable(set.seed, s.Entry)] = struct{}{}
	case backends.Partition:
		set.entries[maphash.Comparable(set.seed, backends.Entry{Key: s.Key})] = struct{}{}
	case backends.Matching:
		s.Family = ""
		set.matches.Add(s)
	default:
		set.all = true
	}
}

// has reports whether this very scope was added. An exact entry and a partition with the same key count as one.
func (set *scopeSet) has(s backends.Scope) bool {
	switch s.Reach {
	case backends.WholeFamily:
		return set.all
	case backends.Matching:
		s.Family = ""
		return set.matches.Has(s)
	}
	return set.hasEntry(s.Entry)
}

func (set *scopeSet) hasEntry(e backends.Entry) bool {
	_, ok := set.entries[maphash.Comparable(set.seed, e)]
	return ok
}

func (set *scopeSet) covers(e backends.Entry) bool {
	return set.all || set.matches.Covers("", e) ||
		len(set.entries) > 0 && (set.hasEntry(e) || e.Member != "" && set.hasEntry(backends.Entry{Key: e.Key}))
}
