package soak

import (
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// row is a result that tells where it comes from. Serial differs for each load and each Set.
type row struct {
	Entry           entryID
	Version, Serial int
}

// shape is a kind of key, and so a plan.
type shape struct {
	name         string
	storage      planner.Storage
	reaches      []reach
	onePartition bool
	// labels is how many results there are, under a plan of sets. It is zero where a result is a whole row.
	labels int
	define func(*decorate.Cache, familyID, loader) (family, error)
}

// narrow returns what is left of r as a result of this shape. A label still differs between neighbouring
// entries, and from one version to the next.
func (s *shape) narrow(r row) row {
	if s.labels == 0 {
		return r
	}
	return row{Serial: (int(r.Entry) + r.Version) % s.labels}
}

var (
	group  = keys.Part[int]("Group")
	locale = keys.Matchable[string]("Locale")

	everyReach = []reach{oneEntry, sameLocale, wholePartition, wholeFamily}
	noMatch    = []reach{oneEntry, wholePartition, wholeFamily}

	rows   = result[row]{func(r row) row { return r }, func(r row) row { return r }}
	colors = result[int]{func(r row) int { return r.Serial }, func(c int) row { return row{Serial: c} }}
	truths = result[bool]{func(r row) bool { return r.Serial == 1 }, func(b bool) (r row) {
		if b {
			r.Serial = 1
		}
		return r
	}}
)

var shapes [shapeCount]shape

// The shapes' functions refer back to the table, so it cannot be a plain initialiser.
func init() {
	shapes = [...]shape{
		{name: "exact", storage: planner.String, reaches: []reach{oneEntry, wholeFamily}, define: defineExact},
		{name: "hash", storage: planner.Hash, reaches: everyReach,
			define: partitioned(rows, func(name string) keys.PartitionedKey[arg, row, int] {
				return keys.Partitioned[arg, row](name, group, locale)
			})},
		{name: "indexed", storage: planner.Hash, reaches: everyReach, onePartition: true, define: defineIndexed},
		{name: "membership", storage: planner.Membership, reaches: noMatch, labels: 2,
			define: partitioned(truths, func(name string) keys.PartitionedKey[arg, bool, int] {
				return keys.Partitioned[arg, bool](name, group)
			})},
		{name: "true-only", storage: planner.Membership, reaches: noMatch, labels: 2,
			define: partitioned(truths, func(name string) keys.PartitionedKey[arg, bool, int] {
				return keys.AsTrueMembership(keys.Partitioned[arg, bool](name, group))
			})},
		{name: "enum", storage: planner.Enum, reaches: noMatch, labels: 7,
			define: partitioned(colors, func(name string) keys.PartitionedKey[arg, int, int] {
				return keys.AsEnum(keys.Partitioned[arg, int](name, group), 0, 1, 2, 3, 4, 5, 6)
			})},
	}
}

func defineExact(c *decorate.Cache, f familyID, src loader) (family, error) {
	key := keys.Exact[arg, row](f.String())
	return define(c, f, src, key, rows, func(a arg, r reach) keys.Ref {
		if r == oneEntry {
			return key.Entry(a)
		}
		return key.All()
	})
}

func defineIndexed(c *decorate.Cache, f familyID, src loader) (family, error) {
	key := keys.Indexed[arg, row](f.String(), locale)
	return define(c, f, src, key, rows, func(a arg, r reach) keys.Ref {
		return [...]keys.Ref{key.Entry(a), key.Matching(locale.Is(a.Locale)), key.Partition(), key.All()}[r]
	})
}

func partitioned[R any](as result[R], newKey func(string) keys.PartitionedKey[arg, R, int]) func(*decorate.Cache, familyID, loader) (family, error) {
	return func(c *decorate.Cache, f familyID, src loader) (family, error) {
		key := newKey(f.String())
		return define(c, f, src, key, as, func(a arg, r reach) keys.Ref {
			if r == sameLocale {
				return key.Matching(a.Group, locale.Is(a.Locale))
			}
			return [...]keys.Ref{oneEntry: key.Entry(a), wholePartition: key.Partition(a.Group), wholeFamily: key.All()}[r]
		})
	}
}
