package keys

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// PartitionedKey is a key whose entries are grouped into partitions, each named by a P.
type PartitionedKey[A, R, P any] struct {
	grouped[A, R]
	part Partitioner[P]
}

// Partitioned returns a key that groups entries by part, so that one ref can name all that share
// its value. The matchables let a ref select entries within a partition. P is inferred.
func Partitioned[A, R, P any](name string, part Partitioner[P], matchables ...Matcher) PartitionedKey[A, R, P] {
	roles := keytext.Roles{Partition: fieldsOf(part), Matchable: matchableFields(matchables)}
	return PartitionedKey[A, R, P]{newGrouped[A, R](name, roles), part}
}

// Entry returns the ref of a's entry.
func (k PartitionedKey[A, R, P]) Entry(a A) Ref { return k.entry(a) }

// Partition returns the ref of all entries in the partition p.
func (k PartitionedKey[A, R, P]) Partition(p P) Ref { return newRef(k.partition(k.values(p))) }

// Matching returns the ref of the entries in the partition p that meet all of matches. There must
// be at least one, and each must be on a different matchable part of this key.
func (k PartitionedKey[A, R, P]) Matching(p P, matches ...Match) Ref {
	return k.matching(k.values(p), matches)
}

func (k PartitionedKey[A, R, P]) values(p P) []keytext.Value {
	if k.spec().Err != nil {
		return nil
	}
	return k.part.values(p)
}

// IndexedKey is a key whose entries all share one partition.
type IndexedKey[A, R any] struct{ grouped[A, R] }

// Indexed returns a key with a single partition, so that a match can select from the whole family.
// The partition lives on one Redis node.
func Indexed[A, R any](name string, matchables ...Matcher) IndexedKey[A, R] {
	roles := keytext.Roles{Index: keytext.Escape(name), Matchable: matchableFields(matchables)}
	return IndexedKey[A, R]{newGrouped[A, R](name, roles)}
}

// Entry returns the ref of a's entry.
func (k IndexedKey[A, R]) Entry(a A) Ref { return k.entry(a) }

// Partition returns the ref of the only partition.
func (k IndexedKey[A, R]) Partition() Ref { return newRef(k.partition(nil)) }

// Matching returns the ref of the entries that meet all of matches. There must be at least one, and
// each must be on a different matchable part of this key.
func (k IndexedKey[A, R]) Matching(matches ...Match) Ref { return k.matching(nil, matches) }

// grouped is what keys with partitions have in common.
type grouped[A, R any] struct {
	family[A, R]
	argument  *keytext.Argument
	matchable []keytext.Field
}

func newGrouped[A, R any](name string, roles keytext.Roles) grouped[A, R] {
	f, argument := compile[A, R](name, keyspec.Partitioned, roles)
	return grouped[A, R]{f, argument, roles.Matchable}
}

func (g grouped[A, R]) partition(values []keytext.Value) keyspec.Target {
	spec := g.spec()
	if spec.Err != nil {
		return keyspec.Target{Err: spec.Err}
	}
	key, err := g.argument.PartitionKey(values)
	if err != nil {
		return keyspec.Target{Err: familyError(spec.Name, err)}
	}
	return keyspec.Target{Reach: keyspec.ReachPartition, Family: spec.Family, Key: key, Label: spec.Name + "[" + key + "]"}
}

func (g grouped[A, R]) matching(values []keytext.Value, matches []Match) Ref {
	target := g.partition(values)
	if target.Err != nil {
		return newRef(target)
	}
	if err := g.checkMatches(matches); err != nil {
		return badRef(familyError(g.Name(), err))
	}
	labels := make([]string, len(matches))
	for i, m := range matches {
		conditions, err := g.argument.Conditions(slices.Index(g.matchable, m.field), m.value)
		if err != nil {
			return badRef(familyError(g.Name(), err))
		}
		target.Match = append(target.Match, conditions...)
		labels[i] = matchLabel(m, conditions)
	}
	// Sort, so that the same matches in another order give the same ref.
	slices.SortFunc(target.Match, func(a, b keyspec.Condition) int { return cmp.Compare(a.Position, b.Position) })
	target.Reach = keyspec.ReachMatch
	target.Label += " where " + strings.Join(labels, " and ")
	return newRef(target)
}

func (g grouped[A, R]) checkMatches(matches []Match) error {
	if len(matches) == 0 {
		return errors.New("the match names no part; give it one, or use Partition")
	}
	for i, m := range matches {
		switch {
		case m.field == keytext.Field{}:
			return errors.New("a match is a zero value; make it with keys.Matchable and Is")
		case !slices.Contains(g.matchable, m.field):
			return fmt.Errorf("part %q is not among this key's matchable parts %q, or has another type; list it where the key is made", m.field.Path(), g.spec().Matchable)
		case slices.ContainsFunc(matches[:i], func(earlier Match) bool { return earlier.field == m.field }):
			return fmt.Errorf("part %q is matched twice, and matches combine with AND; make one ref for each value", m.field.Path())
		}
	}
	return nil
}

func matchLabel(m Match, conditions []keyspec.Condition) string {
	texts := make([]string, len(conditions))
	for i, c := range conditions {
		texts[i] = c.Text
	}
	return m.field.Path() + "=" + strings.Join(texts, keyspec.PartSeparator)
}
