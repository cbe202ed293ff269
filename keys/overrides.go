package keys

import (
	"slices"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Overridable is a [PartitionedKey] or an [IndexedKey] K with results of type R. An override
// returns a copy with the same entries and refs. Package planner checks that it fits.
type Overridable[K, R any] interface {
	override(keyspec.Hint, []R) K
}

// AsHash stores each partition as a hash, also where sets would have been chosen.
func AsHash[K Overridable[K, R], R any](key K) K { return key.override(keyspec.AsHash, nil) }

// AsMembership stores each partition as a set of true entries and a set of false ones. The key may
// have no matchable part.
func AsMembership[K Overridable[K, R], R ~bool](key K) K {
	return key.override(keyspec.AsMembership, nil)
}

// AsTrueMembership stores each partition as a set of true entries. False is returned but not
// stored. The key may have no matchable part.
func AsTrueMembership[K Overridable[K, R], R ~bool](key K) K {
	return key.override(keyspec.AsTrueMembership, nil)
}

// AsEnum stores each partition as one set for each of values, which are distinct booleans, numbers
// or strings. Any other result is returned but not stored. The key may have no matchable part.
func AsEnum[K Overridable[K, R], R comparable](key K, values ...R) K {
	return key.override(keyspec.AsEnum, slices.Clone(values))
}

func (k PartitionedKey[A, R, P]) override(hint keyspec.Hint, enum []R) PartitionedKey[A, R, P] {
	k.family = k.hinted(hint, enum)
	return k
}

func (k IndexedKey[A, R]) override(hint keyspec.Hint, enum []R) IndexedKey[A, R] {
	k.family = k.hinted(hint, enum)
	return k
}

func (f family[A, R]) hinted(hint keyspec.Hint, enum []R) family[A, R] {
	spec := f.spec()
	shape := spec.Shape
	shape.Hint, shape.Enum = hint, enum
	return newFamily(shape, spec.Encoder)
}
