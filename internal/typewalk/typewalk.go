// Package typewalk and the packages below it hold all of the library's reflection and all of its
// use of unsafe. Each walks a type once, when a key or a family is defined, and compiles functions
// that the call path then runs: keytext for arguments, values for results.
package typewalk

import (
	"reflect"
	"slices"
	"unsafe"
)

// TypeName returns T as it is written in Go source, for messages.
func TypeName[T any]() string { return reflect.TypeFor[T]().String() }

// Fields returns the fields of the struct t, without the blank ones.
func Fields(t reflect.Type) []reflect.StructField {
	return slices.DeleteFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool { return f.Name == "_" })
}

// Owns reports whether t or *t implements iface by methods of its own. A method that an embedded
// field could have promoted does not count, because it would handle that field alone.
func Owns(t, iface reflect.Type) bool {
	if !implements(t, iface) {
		return false
	}
	_, promoted := EmbeddedWith(t, iface)
	return !promoted
}

// EmbeddedWith returns the first embedded field of t that implements iface, by value or by pointer.
func EmbeddedWith(t, iface reflect.Type) (reflect.StructField, bool) {
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			if f.Anonymous && implements(f.Type, iface) {
				return f, true
			}
		}
	}
	return reflect.StructField{}, false
}

func implements(t, iface reflect.Type) bool {
	return t.Implements(iface) || reflect.PointerTo(t).Implements(iface)
}

// Box returns the address of a new shallow copy of v, which itself may have no address.
func Box(v reflect.Value) unsafe.Pointer {
	box := reflect.New(v.Type())
	box.Elem().Set(v)
	return box.UnsafePointer()
}

// EachEntry calls visit with the addresses of shallow copies of each key and element of m. The
// copies are reused from one entry to the next.
func EachEntry(m reflect.Value, visit func(key, elem unsafe.Pointer) error) error {
	if m.Len() == 0 {
		return nil
	}
	key, elem := reflect.New(m.Type().Key()), reflect.New(m.Type().Elem())
	for it := m.MapRange(); it.Next(); {
		key.Elem().SetIterKey(it)
		elem.Elem().SetIterValue(it)
		if err := visit(key.UnsafePointer(), elem.UnsafePointer()); err != nil {
			return err
		}
	}
	return nil
}
