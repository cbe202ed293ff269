package snapshot

import (
	"hash/maphash"
	"slices"
	"strings"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// filter is a set of scopes that says quickly whether any covers an entry. It keeps entries and partitions as
// 64-bit hashes under a random seed, so two of them pass for each other as rarely as two lease tokens do. In covers
// that would cost a miss, and in has an invalidation.
type filter struct {
	seed maphash.Seed
	all  bool
	// entries has partitions too, as an entry without a member.
	entries map[uint64]struct{}
	// matches are filed under their first condition.
	matches map[lead][]backends.Scope
}

type lead struct {
	key string
	backends.Condition
}

func newFilter() *filter {
	return &filter{seed: maphash.MakeSeed(), entries: map[uint64]struct{}{}, matches: map[lead][]backends.Scope{}}
}

func (f *filter) add(s backends.Scope) {
	switch s.Reach {
	case backends.OneEntry:
		f.entries[maphash.Comparable(f.seed, s.Entry)] = struct{}{}
	case backends.Partition:
		f.entries[maphash.Comparable(f.seed, backends.Entry{Key: s.Key})] = struct{}{}
	case backends.Matching:
		if at := (lead{s.Key, s.Match[0]}); !f.has(s) {
			f.matches[at] = append(f.matches[at], s)
		}
	default:
		f.all = true
	}
}

// has reports whether this very scope was added, or for an exact entry or a partition, the other of that name.
func (f *filter) has(s backends.Scope) bool {
	switch s.Reach {
	case backends.WholeFamily:
		return f.all
	case backends.Matching:
		return slices.ContainsFunc(f.matches[lead{s.Key, s.Match[0]}], func(m backends.Scope) bool { return slices.Equal(m.Match, s.Match) })
	}
	return f.hasEntry(s.Entry)
}

func (f *filter) hasEntry(e backends.Entry) bool {
	_, ok := f.entries[maphash.Comparable(f.seed, e)]
	return ok
}

func (f *filter) covers(e backends.Entry) bool {
	if f.all || len(f.entries) > 0 && (f.hasEntry(e) || e.Member != "" && f.hasEntry(backends.Entry{Key: e.Key})) {
		return true
	}
	if len(f.matches) == 0 {
		return false
	}
	at := lead{key: e.Key}
	for at.Text = range strings.SplitSeq(e.Member, keyspec.PartSeparator) {
		if slices.ContainsFunc(f.matches[at], func(s backends.Scope) bool { return s.Covers(e) }) {
			return true
		}
		at.Position++
	}
	return false
}
