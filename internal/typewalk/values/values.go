// Package values copies, measures and encodes the results of cached functions.
//
// A type is walked once, and the closures compiled from it run on the call path. They address
// values by unsafe.Pointer, which is how they reach unexported fields.
//
// No error's text contains any part of a value, so errors can be logged.
//
// The package may import typewalk, msgpack and protobuf, and nothing else of this module.
package values

import (
	"errors"
	"reflect"
	"slices"
	"unsafe"
)

// MaxDepth is how many pointers, slices, maps and interfaces may lie on one path into a value.
// Cycles are found by this limit too, which spares every walk a set of visited addresses.
const MaxDepth = 1000

var (
	// ErrTooDeep reports a value that is cyclic, or nested deeper than MaxDepth.
	ErrTooDeep = errors.New("value is cyclic or nested too deep")
	// ErrTooLarge reports a value that holds more bytes than the limit.
	ErrTooLarge = errors.New("value is too large")
)

// fullName tells apart types of the same name in different packages.
func fullName(t reflect.Type) string {
	if t.PkgPath() == "" {
		return t.String()
	}
	return t.PkgPath() + "." + t.Name()
}

// sliceHeader is the layout of every slice.
type sliceHeader struct {
	data     unsafe.Pointer
	len, cap int
}

// emptySlice returns a slice that is empty but not nil. Having no capacity, it can be shared.
func emptySlice(t reflect.Type) sliceHeader {
	return sliceHeader{data: reflect.MakeSlice(t, 0, 0).UnsafePointer()}
}

// valueAt returns the t at p, settable even if it is an unexported field.
func valueAt(t reflect.Type, p unsafe.Pointer) reflect.Value {
	return reflect.NewAt(t, p).Elem()
}

// A viewer is valueAt for one type, without the look-up of the pointer type that reflect.NewAt
// makes on every call. It holds the first of the two words of an interface: type, then data.
type viewer struct{ pointerType unsafe.Pointer }

func viewerOf(t reflect.Type) viewer {
	ptr := reflect.Zero(reflect.PointerTo(t)).Interface()
	return viewer{(*[2]unsafe.Pointer)(unsafe.Pointer(&ptr))[0]}
}

func (v viewer) at(p unsafe.Pointer) reflect.Value {
	words := [2]unsafe.Pointer{v.pointerType, p}
	return reflect.ValueOf(*(*any)(unsafe.Pointer(&words))).Elem()
}

// isNil reports whether the pointer, map or slice at p is nil: each starts with a pointer.
func isNil(p unsafe.Pointer) bool {
	return *(*unsafe.Pointer)(p) == nil
}

// nullable reports whether t is a pointer, map or slice.
func nullable(t reflect.Type) bool {
	return t.Kind() == reflect.Pointer || t.Kind() == reflect.Map || t.Kind() == reflect.Slice
}

// carriesData reports whether leaving f out could lose anything.
func carriesData(f reflect.StructField) bool {
	return f.Name != "_" && f.Type.Size() > 0
}

// dataFields returns the fields of the struct t that carry data.
func dataFields(t reflect.Type) []reflect.StructField {
	return slices.DeleteFunc(slices.Collect(t.Fields()), func(f reflect.StructField) bool { return !carriesData(f) })
}
