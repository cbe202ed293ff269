package planner

import (
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/keys"
)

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
