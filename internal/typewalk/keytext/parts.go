package keytext

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unsafe"
)

// Field names a field of an argument, and the type it should have. Fields are comparable.
type Field struct {
	path string
	typ  reflect.Type
}

// FieldOf returns the field of type T at a dotted path.
func FieldOf[T any](path string) Field { return Field{path, reflect.TypeFor[T]()} }

// Path returns the path as it was given.
func (f Field) Path() string { return f.path }

func (f Field) unknown(in reflect.Type) error {
	return fmt.Errorf("part %q is not a field of %s; check its spelling, and give the whole path if it is ambiguous", f.path, in)
}

func (f Field) mistyped(in, want reflect.Type) error {
	return fmt.Errorf("part %q is declared as %s, but in %s it is %s; declare it with that type", f.path, f.typ, in, want)
}

// Value is a value of a Field's type.
type Value struct{ pointer reflect.Value }

// ValueOf wraps v.
func ValueOf[T any](v T) Value { return Value{reflect.ValueOf(&v)} }

// A part is a Field found in an argument: a run of its leaves.
type part struct {
	first, count int
	// base returns an argument that has the value pointed to in this part. Encoding it with the
	// argument's own leaves is what keeps a ref's text equal to that of its entries.
	base func(value reflect.Value) unsafe.Pointer
}

func (f flat) part(field Field) (part, error) {
	switch {
	case field.typ == nil:
		return part{}, errors.New("a part is nil or a zero value; make it with keys.Part, keys.Matchable or keys.Join")
	case f.message != nil:
		return f.messagePart(field)
	case !splits(f.root):
		return part{}, fmt.Errorf("part %q cannot be found, because %s is keyed whole; take a struct with that field, or make one with keys.Via", field.path, f.root)
	}
	index, offset, err := field.find(f.root)
	if err != nil {
		return part{}, err
	}
	p := part{base: func(value reflect.Value) unsafe.Pointer {
		base := reflect.New(f.root).UnsafePointer()
		reflect.NewAt(field.typ, unsafe.Add(base, offset)).Elem().Set(value.Elem())
		return base
	}}
	for i, l := range slices.Backward(f.leaves) {
		if len(l.index) >= len(index) && slices.Equal(l.index[:len(index)], index) {
			p.first = i
			p.count++
		}
	}
	if p.count == 0 {
		return part{}, fmt.Errorf("part %q holds nothing to key; name a field that does", field.path)
	}
	return p, nil
}

// find follows the path from root, through value structs only.
func (f Field) find(root reflect.Type) (index []int, offset uintptr, err error) {
	t := root
	for name := range strings.SplitSeq(f.path, ".") {
		if err := f.enter(t); err != nil {
			return nil, 0, err
		}
		found, ok := t.FieldByName(name)
		if !ok {
			return nil, 0, f.unknown(root)
		}
		// A promoted field is several steps away.
		for _, i := range found.Index {
			if err := f.enter(t); err != nil {
				return nil, 0, err
			}
			step := t.Field(i)
			index, offset, t = append(index, i), offset+step.Offset, step.Type
		}
	}
	if t != f.typ {
		return nil, 0, f.mistyped(root, t)
	}
	return index, offset, nil
}

func (f Field) enter(t reflect.Type) error {
	switch {
	case splits(t):
		return nil
	case t.Kind() == reflect.Pointer:
		return fmt.Errorf("part %q goes through a pointer, %s; use the whole field, hold it by value, or use keys.Via", f.path, t)
	default:
		return fmt.Errorf("part %q goes into %s, which is keyed whole; use the whole field, or keys.Via", f.path, t)
	}
}

// parts finds fields that must not share a leaf.
func (f flat) parts(fields []Field) ([]part, error) {
	parts := make([]part, len(fields))
	for i, field := range fields {
		p, err := f.part(field)
		if err != nil {
			return nil, err
		}
		for j, q := range parts[:i] {
			switch {
			case fields[j] == field:
				return nil, fmt.Errorf("part %q is given twice; give each field one role", field.path)
			case p.first < q.first+q.count && q.first < p.first+p.count:
				return nil, fmt.Errorf("parts %q and %q overlap; give each field one role", fields[j].path, field.path)
			}
		}
		parts[i] = p
	}
	return parts, nil
}
