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

// ExactKey is a key whose entries are in no partition.
type ExactKey[A, R any] struct{ family[A, R] }

// Exact returns a key whose entries are invalidated one at a time, or all together. For a function
// that needs no argument, A is struct{}. The name has 1 to 200 bytes.
func Exact[A, R any](name string) ExactKey[A, R] {
	f, _ := compile[A, R](name, keyspec.Exact, keytext.Roles{})
	return ExactKey[A, R]{f}
}

// Entry returns the ref of a's entry.
func (k ExactKey[A, R]) Entry(a A) Ref { return k.entry(a) }

// RawKey is a key whose argument is a list of loose parts.
type RawKey[R any] struct{ family[[]any, R] }

// Raw returns a key for code that has no argument type yet. Stored names do not include the parts'
// types, so Raw[any]("song").Entry(42) also names the entry of an [Exact] key "song" for 42. Calls
// with 42 and with "42" thus compete for one name, but never get each other's result.
func Raw[R any](name string) RawKey[R] {
	appendID := keytext.Raw(func(err error) error { return familyError(name, err) })
	return RawKey[R]{newFamily(newShape[R](name, keyspec.Raw), keyspec.Encoder[[]any]{AppendID: appendID})}
}

// Entry returns the ref of the entry stored under these parts, whoever wrote it.
func (k RawKey[R]) Entry(parts ...any) Ref { return k.entry(parts) }

// Via returns a key for arguments of type A that identifies each one by the K that derive makes of it.
// Use it to leave a field out, to normalise one, or to add a tenant from the context. Invalidate
// with the refs of key.
//
// Arguments that derive the same K share an entry. derive runs on every call, hits too, and its
// error fails the call. A load in the background runs it again, to check that the context is still the caller's.
func Via[A, K, R any](key Key[K, R], derive func(context.Context, A) (K, error)) Key[A, R] {
	inner := keyspec.Of[K, R](key)
	if inner == nil {
		return newFamily(keyspec.Shape[R]{Err: keyspec.ErrZeroKey}, keyspec.Encoder[A]{})
	}
	shape := inner.Shape
	if shape.Err == nil && derive == nil {
		shape.Err = familyError(shape.Name, errors.New("the function given to Via is nil; pass one, or use the key itself"))
	}
	return newFamily(shape, keyspec.Encoder[A]{ReadsContext: true, AppendID: func(ctx context.Context, dst []byte, a A) ([]byte, error) {
		k, err := derive(ctx, a)
		if err != nil {
			return dst, familyError(inner.Name, fmt.Errorf("deriving the key: %w", err))
		}
		return inner.AppendID(ctx, dst, k)
	}})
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
