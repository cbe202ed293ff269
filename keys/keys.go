// Package keys says which entry an argument belongs to, and names entries for invalidation.
//
// A key names a family of entries and is made once, usually as a package variable. The whole
// argument is always keyed, unexported fields too. Parts only give fields a role: [Part] groups
// entries into partitions, and [Matchable] lets a [Ref] select entries within one. [Via] keys
// something other than the argument itself.
//
// Constructors never panic. A bad definition is reported when the key is given to a cache, and by
// any attempt to invalidate one of its refs. Keys are safe for concurrent use.
//
// The package is pure: it does no I/O, and imports only internal packages of this module.
package keys

import (
	"context"
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

const maxNameBytes = 200

// Key is any key for arguments of type A and results of type R. Only this package makes them.
type Key[A, R any] interface {
	keyspec.Source[A, R]
	// Name returns the family's name.
	Name() string
	// All returns the ref of the whole family.
	All() Ref
}

// handle is an alias so that embedding it makes an unexported field.
type handle[A, R any] = keyspec.Handle[A, R]

// family is what all key types have in common.
type family[A, R any] struct{ handle[A, R] }

// Name returns the family's name.
func (f family[A, R]) Name() string { return f.spec().Name }

// All returns the ref of the whole family.
func (f family[A, R]) All() Ref {
	spec := f.spec()
	if spec.Err != nil {
		return badRef(spec.Err)
	}
	return newRef(keyspec.Target{Reach: keyspec.ReachFamily, Family: spec.Family, Label: spec.Name + "(*)"})
}

// spec is never nil, and must not be changed.
func (f family[A, R]) spec() *keyspec.Key[A, R] {
	if spec := keyspec.Of[A, R](f.handle); spec != nil {
		return spec
	}
	return &keyspec.Key[A, R]{Shape: keyspec.Shape[R]{Err: keyspec.ErrZeroKey}}
}

func (f family[A, R]) entry(a A) Ref {
	spec := f.spec()
	if spec.Err != nil {
		return badRef(spec.Err)
	}
	id, err := spec.AppendID(context.Background(), nil, a)
	if err != nil {
		return badRef(err)
	}
	key, member := keyspec.Split(string(id))
	target := keyspec.Target{Reach: keyspec.ReachEntry, Family: spec.Family, Key: key, Label: spec.Name + "(" + key + ")"}
	if spec.Form == keyspec.Partitioned {
		target.Member = member
		target.Label = spec.Name + "[" + key + "](" + member + ")"
	}
	return newRef(target)
}

// newFamily makes a bad key fail every call, should anyone overlook its Err.
func newFamily[A, R any](shape keyspec.Shape[R], encoder keyspec.Encoder[A]) family[A, R] {
	if err := shape.Err; err != nil {
		encoder = keyspec.Encoder[A]{AppendID: func(_ context.Context, dst []byte, _ A) ([]byte, error) { return dst, err }}
	}
	return family[A, R]{keyspec.NewHandle(&keyspec.Key[A, R]{Shape: shape, Encoder: encoder})}
}

func newShape[R any](name string, form keyspec.Form) keyspec.Shape[R] {
	shape := keyspec.Shape[R]{Name: name, Family: keytext.Escape(name), Form: form}
	switch {
	case name == "":
		shape.Err = errors.New("keys: the name is empty; give each family a name of its own")
	case len(name) > maxNameBytes:
		shape.Err = fmt.Errorf("keys: family %.40q…: the name has %d bytes; shorten it to %d", name, len(name), maxNameBytes)
	}
	return shape
}

// compile returns a nil Argument if the definition is bad.
func compile[A, R any](name string, form keyspec.Form, roles keytext.Roles) (family[A, R], *keytext.Argument) {
	shape := newShape[R](name, form)
	if shape.Err != nil {
		return newFamily(shape, keyspec.Encoder[A]{}), nil
	}
	arg, encoder, err := keytext.Compile[A](roles, func(err error) error { return familyError(name, err) })
	if err != nil {
		shape.Err = familyError(name, err)
		return newFamily(shape, encoder), nil
	}
	shape.Layout = arg.Layout
	for _, field := range roles.Matchable {
		shape.Matchable = append(shape.Matchable, field.Path())
	}
	return newFamily(shape, encoder), arg
}

func familyError(name string, err error) error { return fmt.Errorf("keys: family %q: %w", name, err) }
