package typewalk

import (
	"fmt"
	"reflect"
	"unsafe"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// IsMessage reports whether t is the struct of a protobuf message.
func IsMessage(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && Owns(t, reflect.TypeFor[proto.Message]())
}

// MessageAt returns the protobuf message whose struct, of type t, is at p.
func MessageAt(t reflect.Type, p unsafe.Pointer) proto.Message {
	return reflect.NewAt(t, p).Interface().(proto.Message)
}

// DescriptorOf returns the descriptor that all messages of type t have, and nil if each has its
// own, as those of dynamicpb do.
func DescriptorOf(t reflect.Type) protoreflect.MessageDescriptor {
	// A hand-written message need not work as a zero value.
	defer func() { _ = recover() }()
	return MessageAt(t, reflect.New(t).UnsafePointer()).ProtoReflect().Descriptor()
}

// AppendSchema appends a description of a message's fields, at every level. A message in seen is
// only named, and each that is described is added to it. The text is hashed into stored
// fingerprints: changing it turns every stored message into a miss.
func AppendSchema(dst []byte, desc protoreflect.MessageDescriptor, seen map[protoreflect.FullName]bool) []byte {
	dst = fmt.Appendf(dst, "message %s", desc.FullName())
	if seen[desc.FullName()] {
		return dst
	}
	seen[desc.FullName()] = true
	dst = append(dst, '{')
	for i := range desc.Fields().Len() {
		f := desc.Fields().Get(i)
		dst = fmt.Appendf(dst, "%d %s %s %s presence=%t ", f.Number(), f.Name(), f.Cardinality(), f.Kind(), f.HasPresence())
		if oneof := f.ContainingOneof(); oneof != nil {
			dst = fmt.Appendf(dst, "oneof %s ", oneof.Name())
		}
		if f.Enum() != nil {
			dst = append(dst, f.Enum().FullName()...)
		}
		if f.Message() != nil {
			dst = AppendSchema(dst, f.Message(), seen)
		}
		dst = append(dst, ';')
	}
	return append(dst, '}')
}
