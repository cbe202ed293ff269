// Package typewalk and the packages below it hold all of the library's reflection and all of its
// use of unsafe. Each walks a type once, when a key or a family is defined, and compiles functions
// that the call path then runs: keytext for arguments, values for results.
package typewalk

import "reflect"

// TypeName returns T as it is written in Go source, for messages.
func TypeName[T any]() string { return reflect.TypeFor[T]().String() }

// Owns reports whether t or *t implements iface by methods of its own. A method that an embedded
// field could have promoted does not count, because it would speak for that field alone.
func Owns(t, iface reflect.Type) bool {
	if !implements(t, iface) {
		return false
	}
	if t.Kind() == reflect.Struct {
		for f := range t.Fields() {
			if f.Anonymous && implements(f.Type, iface) {
				return false
			}
		}
	}
	return true
}

func implements(t, iface reflect.Type) bool {
	return t.Implements(iface) || reflect.PointerTo(t).Implements(iface)
}
