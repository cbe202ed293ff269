package snapshot

import (
	"hash/maphash"
	"slices"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// scopeSet says quickly whether any of its scopes covers an entry. It keeps entries and partitions as 64-bit hashes
// under a random seed, so two collide as rarely as two lease tokens do. A collision in covers would cost a miss, and
// one in has would lose an invalidation.
type scopeSet struct {
	seed maphash.Seed
	all  bool
	// entries has partitions too, as an entry without a member.
	entries map[uint64]struct{}
	// matches are filed under their first condition.
	matches map[matchKey][]backends.Scope
}

type matchKey struct {
	key string
	backends.Condition
}

func newScopeSet() *scopeSet {
	return &scopeSet{seed: maphash.MakeSeed(), entries: map[uint64]struct{}{}, matches: map[matchKey][]backends.Scope{}}
}

func (set *scopeSet) add(s backends.Scope) {
	switch s.Reach {
	case backends.OneEntry:
		set.entries[maphash.Comparable(set.seed, s.Entry)] = struct{}{}
	case backends.Partition:
		set.entries[maphash.Comparable(set.seed, backends.Entry{Key: s.Key})] = struct{}{}
	case backends.Matching:
		if at := (matchKey{s.Key, s.Match[0]}); !set.has(s) {
			set.matches[at] = append(set.matches[at], s)
		}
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
		return slices.ContainsFunc(set.matches[matchKey{s.Key, s.Match[0]}], func(m backends.Scope) bool { return slices.Equal(m.Match, s.Match) })
	}
	return set.hasEntry(s.Entry)
}

func (set *scopeSet) hasEntry(e backends.Entry) bool {
	_, ok := set.entries[maphash.Comparable(set.seed, e)]
	return ok
}

func (set *scopeSet) covers(e backends.Entry) bool {
	if set.all || len(set.entries) > 0 && (set.hasEntry(e) || e.Member != "" && set.hasEntry(backends.Entry{Key: e.Key})) {
		return true
	}
	if len(set.matches) == 0 {
		return false
	}
	at := matchKey{key: e.Key}
	for at.Text = range strings.SplitSeq(e.Member, keyspec.PartSeparator) {
		if slices.ContainsFunc(set.matches[at], func(s backends.Scope) bool { return s.Covers(e) }) {
			return true
		}
		at.Position++
	}
	return false
}
