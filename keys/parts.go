package keys

import (
	"slices"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Partitioner divides a family into partitions, each named by a P. It is the result of [Part],
// [Matchable] or [Join].
type Partitioner[P any] interface {
	// fields is never empty. A zero value gives a zero Field, which compiling refuses.
	fields() []keytext.Field
	// values has one element for each field.
	values(P) []keytext.Value
}

// Matcher is the result of [Matchable], whatever its type.
type Matcher interface {
	matchable() keytext.Field
}

// Field is a field of type T, in any argument that has it.
type Field[T any] struct{ field keytext.Field }

// Part names the field that partitions a family. It may be unexported, promoted from an embedded
// struct, or a dotted path such as "Page.Size", as long as no pointer lies on the way. T is exactly
// its type, which may be a struct of several fields.
//
// In a protobuf message it has its name in Go or in the .proto file, and T is a pointer if the
// field tracks presence.
func Part[T any](field string) Field[T] { return Field[T]{keytext.FieldOf[T](field)} }

func (f Field[T]) fields() []keytext.Field { return []keytext.Field{f.field} }

func (Field[T]) values(v T) []keytext.Value { return []keytext.Value{keytext.ValueOf(v)} }

// part is an alias so that embedding it makes an unexported field.
type part[T any] = Field[T]

// MatchableField is a field of type T by which entries of one partition can be selected. Another
// key may use it as its partition part.
type MatchableField[T any] struct{ part[T] }

// Matchable names a field by which entries can be selected, under the rules of [Part].
func Matchable[T any](field string) MatchableField[T] { return MatchableField[T]{Part[T](field)} }

// Is selects the entries whose field is keyed as v is.
func (m MatchableField[T]) Is(v T) Match { return Match{m.field, keytext.ValueOf(v)} }

func (m MatchableField[T]) matchable() keytext.Field { return m.field }

// Match is a condition on one matchable field.
type Match struct {
	field keytext.Field
	value keytext.Value
}

// Joined partitions a family by two parts together.
type Joined[X, Y any] struct {
	first  Partitioner[X]
	second Partitioner[Y]
}

// Pair names a partition of a [Joined] part.
type Pair[X, Y any] struct {
	first  X
	second Y
}

// Join makes one partition part of two. Nest it for more.
func Join[X, Y any](first Partitioner[X], second Partitioner[Y]) Joined[X, Y] {
	return Joined[X, Y]{first, second}
}

// Of returns the name of the partition in which the parts are x and y.
func (Joined[X, Y]) Of(x X, y Y) Pair[X, Y] { return Pair[X, Y]{x, y} }

func (j Joined[X, Y]) fields() []keytext.Field {
	return slices.Concat(fieldsOf(j.first), fieldsOf(j.second))
}

func (j Joined[X, Y]) values(p Pair[X, Y]) []keytext.Value {
	return slices.Concat(j.first.values(p.first), j.second.values(p.second))
}

func fieldsOf[P any](p Partitioner[P]) []keytext.Field {
	if p == nil {
		return []keytext.Field{{}}
	}
	return p.fields()
}

func matchableFields(matchers []Matcher) []keytext.Field {
	fields := make([]keytext.Field, len(matchers))
	for i, m := range matchers {
		if m != nil {
			fields[i] = m.matchable()
		}
	}
	return fields
}
