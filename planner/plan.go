// Package planner chooses how a family is stored, from the shape of its key and the type of its
// result. A cache does this itself; call [For] to see what it will choose, and why.
//
// The package is pure: it does no I/O, and imports only keys and internal packages of this module.
package planner

import (
	"fmt"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Storage is a way to lay a family out in a backend.
type Storage uint8

const (
	// String is one value for each entry.
	String Storage = iota
	// Hash is one hash for each partition, with a field for each entry.
	Hash
	// Membership is a set of true entries for each partition and, unless only true is stored, a set
	// of false ones.
	Membership
	// Enum is one set of entries for each partition and value.
	Enum
)

// String returns the name of s in lower case.
func (s Storage) String() string {
	if s > Enum {
		return fmt.Sprintf("Storage(%d)", uint8(s))
	}
	return [...]string{String: "string", Hash: "hash", Membership: "membership", Enum: "enum"}[s]
}

// Plan is how a family with results of type R is stored. It is safe for concurrent use.
type Plan[R any] struct {
	storage        Storage
	family, reason string
	handle[R]
}

// handle is an alias so that embedding it makes an unexported field.
type handle[R any] = keyspec.SetsHandle[R]

// setCount is how many sets a partition has.
func (p Plan[R]) setCount() int { return len(keyspec.SetsOf[R](p).Values) }

// Storage returns what was chosen.
func (p Plan[R]) Storage() Storage { return p.storage }

// String says what was chosen, and why.
func (p Plan[R]) String() string {
	var layout string
	switch {
	case p.storage == String:
		layout = "one value per entry"
	case p.storage == Hash:
		layout = "one per partition"
	case p.storage == Enum:
		layout = fmt.Sprintf("one set per value, %d per partition", p.setCount())
	case p.setCount() == 1:
		layout = "a true set per partition; false is not stored"
	default:
		layout = "a true and a false set per partition"
	}
	return fmt.Sprintf("%s: %s (%s), because %s", p.family, p.storage, layout, p.reason)
}
