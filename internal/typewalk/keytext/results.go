package keytext

import (
	"math"
	"reflect"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Labeler returns a function that gives the canonical text of a value, hashed when long. It returns
// nil unless R is a boolean, a number or a string.
func Labeler[R any]() func(R) string {
	encode := scalarEncoders[reflect.TypeFor[R]().Kind()]
	if encode == nil {
		return nil
	}
	return func(v R) string {
		text, _ := encode(nil, noescape(unsafe.Pointer(&v)), budget{end: math.MaxInt}) // only the budget could fail it
		return string(shorten(text, 0))
	}
}

// Bools returns true and false, in that order, if R is a boolean type, and otherwise nil.
func Bools[R any]() []R {
	if reflect.TypeFor[R]().Kind() != reflect.Bool {
		return nil
	}
	values := make([]R, 2)
	reflect.ValueOf(&values[0]).Elem().SetBool(true)
	return values
}

// ProtoEnum returns the declared values, aliases too, if R is a protobuf enum, and otherwise nil.
func ProtoEnum[R any]() []R {
	var zero R
	enum, ok := any(zero).(protoreflect.Enum)
	if !ok || reflect.TypeFor[R]().Kind() != reflect.Int32 {
		return nil
	}
	declared := enum.Descriptor().Values()
	values := make([]R, declared.Len())
	for i := range values {
		reflect.ValueOf(&values[i]).Elem().SetInt(int64(declared.Get(i).Number()))
	}
	return values
}
