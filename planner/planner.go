// Package planner chooses how a family is stored, from the shape of its key and the type of its
// result. A cache does this itself; call [For] to see what it will choose, and why.
//
// The package is pure: it does no I/O, and imports only keys and internal packages of this module.
package planner

import (
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/keys"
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

// For returns the plan of key's family:
//
//	exact or raw key                             String
//	partitioned, nothing matchable, bool result  Membership
//	partitioned, nothing matchable, enum result  Enum
//	any other partitioned key                    Hash
//
// An enum is a protobuf enum, or a number or string type T with a method Values() []T. An override
// from package keys replaces the choice. For fails if the key is bad or its override does not fit.
func For[A, R any](key keys.Key[A, R]) (Plan[R], error) {
	spec := keyspec.Of[A, R](key)
	if spec == nil {
		return Plan[R]{}, keyspec.ErrZeroKey
	}
	if spec.Err != nil {
		return Plan[R]{}, spec.Err
	}
	plan, err := choose(spec.Shape)
	if err != nil {
		return Plan[R]{}, fmt.Errorf("planner: family %q: %w", spec.Name, err)
	}
	plan.family = spec.Name
	return plan, nil
}

func choose[R any](shape keyspec.Shape[R]) (Plan[R], error) {
	switch {
	case shape.Form != keyspec.Partitioned:
		return Plan[R]{storage: String, reason: "the key has no partitions"}, nil
	case shape.Hint == keyspec.AsHash:
		return Plan[R]{storage: Hash, reason: "keys.AsHash asks for it"}, nil
	case shape.Hint != keyspec.Auto:
		return overridden(shape)
	case len(shape.Matchable) > 0:
		return Plan[R]{storage: Hash, reason: fmt.Sprintf("part %q is matchable", shape.Matchable[0])}, nil
	default:
		return byResult[R](), nil
	}
}

// byResult cannot fail, since a hash holds whatever sets cannot.
func byResult[R any]() Plan[R] {
	result := typewalk.TypeName[R]()
	storage, values, kind := Enum, keytext.ProtoEnum[R](), "a protobuf enum"
	if bools := keytext.Bools[R](); bools != nil {
		storage, values, kind = Membership, bools, "a boolean"
	} else if keytext.Labeler[R]() != nil {
		if enum, ok := any(new(R)).(interface{ Values() []R }); ok {
			values, kind = enum.Values(), "an enum with a Values method"
		}
	}
	if len(values) == 0 {
		return Plan[R]{storage: Hash, reason: fmt.Sprintf("the result, %s, is neither a boolean nor an enum of numbers or strings", result)}
	}
	// A type may list one value under two names, so repeats are allowed here.
	plan, _, err := setPlan(storage, values, fmt.Sprintf("the result, %s, is %s and nothing is matchable", result, kind))
	if err != nil {
		return Plan[R]{storage: Hash, reason: fmt.Sprintf("the result, %s, cannot be stored in sets: %v", result, err)}
	}
	return plan
}

func overridden[R any](shape keyspec.Shape[R]) (Plan[R], error) {
	storage, values, name := Enum, shape.Enum, "keys.AsEnum"
	switch shape.Hint {
	case keyspec.AsMembership:
		storage, values, name = Membership, keytext.Bools[R](), "keys.AsMembership"
	case keyspec.AsTrueMembership:
		storage, values, name = Membership, keytext.Bools[R]()[:1], "keys.AsTrueMembership"
	}
	if len(shape.Matchable) > 0 {
		return Plan[R]{}, fmt.Errorf("%s stores sets, which cannot be matched by part %q; remove the override or the matchable part", name, shape.Matchable[0])
	}
	plan, repeated, err := setPlan(storage, values, name+" asks for it")
	switch {
	case err != nil:
		return Plan[R]{}, fmt.Errorf("%s does not fit: %w; correct it, or remove the override", name, err)
	case repeated != "":
		return Plan[R]{}, fmt.Errorf("%s lists %s twice; list each value once", name, repeated)
	default:
		return plan, nil
	}
}

// setPlan returns a plan with a set for each value, and the label of the first value that is listed twice, if any.
func setPlan[R any](storage Storage, values []R, reason string) (plan Plan[R], repeated string, err error) {
	s := keyspec.Sets[R]{LabelOf: keytext.Labeler[R](), Values: map[string]R{}}
	plan = Plan[R]{storage: storage, reason: reason, handle: keyspec.NewSetsHandle(s)}
	switch {
	case s.LabelOf == nil:
		return plan, "", fmt.Errorf("%s is not a boolean, a number or a string", typewalk.TypeName[R]())
	case len(values) == 0:
		return plan, "", errors.New("no values are listed")
	}
	for _, v := range values {
		// R is a scalar, so the comparison cannot panic.
		if same := v; any(v) != any(same) {
			return plan, "", errors.New("NaN is listed, which equals nothing")
		}
		label := s.Label(v)
		if _, ok := s.Values[label]; ok && repeated == "" {
			repeated = label
		}
		s.Values[label] = v
	}
	return plan, repeated, nil
}
