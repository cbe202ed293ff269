// Package keyspec is the compiled form of keys and refs. Package keys builds it, and planner and
// decorate read it, so that none of it has to be part of the public API.
//
// Everything here is canonical text: injective, the same in every process, and independent of a
// Cache's namespace and naming strategy.
package keyspec

import (
	"context"
	"errors"
	"strings"
)

const (
	// PartSeparator joins the parts of a key, and those of a member.
	PartSeparator = ":"
	// MemberSeparator lies between the key and the member in an entry's ID.
	MemberSeparator = "|"
)

// Split takes an entry's ID apart. The member is empty for an entry of an exact key.
func Split(id string) (key, member string) {
	key, member, _ = strings.Cut(id, MemberSeparator)
	return key, member
}

// Join is the reverse of [Split].
func Join(key, member string) string {
	if member == "" {
		return key
	}
	return key + MemberSeparator + member
}

// ErrZeroKey is the error of a key that no constructor has made.
var ErrZeroKey = errors.New("keys: the key is nil or a zero value; make it with keys.Exact, keys.Partitioned, keys.Indexed or keys.Raw")

// Form is how a key groups its entries.
type Form uint8

const (
	// Exact entries are in no partition, and their ID is their key.
	Exact Form = iota
	// Raw entries are in none either. Their ID ends in a member that names the types of their parts,
	// so that 42 and "42" have one stored name, and still never answer for each other.
	Raw
	// Partitioned entries have the ID key|member, where the key is that of their partition.
	Partitioned
)

// Hint is a storage override.
type Hint uint8

// The overrides. Auto leaves the choice to the planner.
const (
	Auto Hint = iota
	AsHash
	AsMembership
	AsTrueMembership
	AsEnum
)

// Shape is what a key says about its family, apart from how to key an argument.
type Shape[R any] struct {
	// Name is the name as the user gave it, and Family its escaped form.
	Name, Family string
	// Err is why the definition is bad. When it is set, only Name is meaningful.
	Err  error
	Form Form
	// Matchable lists the fields that a match may name.
	Matchable []string
	Hint      Hint
	// Enum lists the values of an AsEnum override.
	Enum []R
	// Layout names the argument's fields in the order in which they are keyed. It is part of the
	// fingerprint, so that swapping two fields of one type cannot give a wrong value.
	Layout string
}

// Key is a compiled key.
type Key[A, R any] struct {
	Shape[R]
	Encoder[A]
}

// Encoder gives an argument the ID of its entry.
type Encoder[A any] struct {
	// AppendID appends the ID to dst, and keeps neither. It may use the spare capacity of dst as scratch, and on
	// an error returns dst at its old length.
	AppendID func(ctx context.Context, dst []byte, a A) ([]byte, error)
	// ReadsContext says that the ID can depend on the context.
	ReadsContext bool
	// Leaves is set if the ID is made of nothing but plain values that lie in the argument itself, or if Indirect is
	// set, in the struct that it points to.
	Leaves   []Leaf
	Indirect bool
}

// Leaf tells package keytext where one of those values is, and how it is written.
type Leaf struct {
	Offset uintptr
	// Size is that of an integer or a boolean.
	Kind, Size uint8
	// Next is the byte that follows the leaf.
	Next     byte
	InMember bool
	// Constant is the text of a leaf that has no value.
	Constant string
}

// Source is a public key type, which gets its method by embedding a Handle.
type Source[A, R any] interface {
	compiled() *Key[A, R]
}

// Handle carries a compiled key inside a public key type.
type Handle[A, R any] struct{ key *Key[A, R] }

// NewHandle wraps key.
func NewHandle[A, R any](key *Key[A, R]) Handle[A, R] { return Handle[A, R]{key} }

func (h Handle[A, R]) compiled() *Key[A, R] { return h.key }

// Of returns the compiled key of src. It is nil if src is nil or a zero value.
func Of[A, R any](src Source[A, R]) *Key[A, R] {
	if src == nil {
		return nil
	}
	return src.compiled()
}
