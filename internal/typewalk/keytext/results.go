package keytext

import (
	"reflect"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"
)

// Labeler returns a function that gives the canonical text of a value, hashed when long. It returns
// nil unless R is a boolean, a number or a string.
func Labeler[R any]() func(R) string {
	kind := reflect.TypeFor[R]().Kind()
	encode := scalarEncoder(kind)
	if encode == nil {
		return nil
	}
	return func(v R) string {
		p := noescape(unsafe.Pointer(&v))
		if kind == reflect.String {
			return string(shorten(appendEscaped(nil, *(*string)(p)), 0))
		}
		// Only a string can run out of budget.
		text, _ := encode(nil, p, budget{})
		return string(text)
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
