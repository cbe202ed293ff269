package values

import (
	"reflect"
	"sync"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/runtime/protoimpl"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// footprintMessage counts what the struct of a protobuf message refers to. A generated message is
// compiled on first use, since its fields can lead to hundreds of types that no value holds.
func footprintMessage(t reflect.Type, ss *shapes) func(*heapCount, unsafe.Pointer) {
	compile := sync.OnceValue(func() func(*heapCount, unsafe.Pointer) {
		if t.NumField() > 0 && t.Field(0).Type == reflect.TypeFor[protoimpl.MessageState]() {
			return footprintGenerated(t, ss)
		}
		return footprintDynamic(t, ss)
	})
	return func(h *heapCount, p unsafe.Pointer) { compile()(h, p) }
}

// footprintGenerated walks the Go fields that hold the message's data. It leaves out the others,
// which Measure has not seen, and which protobuf may write while others read the message.
func footprintGenerated(t reflect.Type, ss *shapes) func(*heapCount, unsafe.Pointer) {
	var fields []field
	for f := range t.Fields() {
		switch {
		case f.Type == reflect.TypeFor[protoimpl.ExtensionFields]():
			fields = append(fields, field{&shape{footprint: footprintExtensions(t, f, ss)}, 0})
		case f.Tag.Get("protobuf") != "", f.Tag.Get("protobuf_oneof") != "", f.Type == reflect.TypeFor[protoimpl.UnknownFields]():
			if s := ss.of(f.Type); !s.heapless {
				fields = append(fields, field{s, f.Offset})
			}
		}
	}
	return func(h *heapCount, p unsafe.Pointer) { footprintFields(h, p, fields) }
}

// footprintExtensions takes the address of a message of type t, which keeps its extensions in f.
func footprintExtensions(t reflect.Type, f reflect.StructField, ss *shapes) func(*heapCount, unsafe.Pointer) {
	layout := mapLayoutOf(f.Type.Key(), f.Type.Elem())
	return func(h *heapCount, p unsafe.Pointer) {
		extensions := *(*protoimpl.ExtensionFields)(unsafe.Add(p, f.Offset))
		if extensions == nil {
			return
		}
		layout.count(h, len(extensions))
		for fd, v := range typewalk.MessageAt(t, p).ProtoReflect().Range {
			if fd.IsExtension() {
				ss.footprintField(h, fd, v)
			}
		}
	}
}

// footprintDynamic supposes that a message which is not generated is laid out as dynamicpb's are:
// with a map of its fields, and another for extensions.
func footprintDynamic(t reflect.Type, ss *shapes) func(*heapCount, unsafe.Pointer) {
	layout := mapLayoutOf(reflect.TypeFor[protoreflect.FieldNumber](), reflect.TypeFor[protoreflect.Value]())
	return func(h *heapCount, p unsafe.Pointer) {
		msg, n := typewalk.MessageAt(t, p).ProtoReflect(), 0
		for fd, v := range msg.Range {
			ss.footprintField(h, fd, v)
			n++
		}
		layout.count(h, n)
		h.add(mapHeaderSize, true)
		h.add(cap(msg.GetUnknown()), false)
	}
}

// footprintField counts a field that can be read only through protoreflect.
func (ss *shapes) footprintField(h *heapCount, fd protoreflect.FieldDescriptor, v protoreflect.Value) {
	const containerSize = 48 // what stands between the field and its array or map
	switch {
	case fd.IsList():
		list := v.List()
		h.add(containerSize, true)
		// The list has grown by doubling, and hides its capacity.
		h.add(powerOfTwo(list.Len())*int(unsafe.Sizeof(v)), true)
		for i := range list.Len() {
			ss.footprintElement(h, fd, list.Get(i))
		}
	case fd.IsMap():
		h.add(containerSize, true)
		mapLayoutOf(reflect.TypeFor[any](), reflect.TypeFor[protoreflect.Value]()).count(h, v.Map().Len())
		for key, elem := range v.Map().Range {
			h.add(2*wordSize, true) // the key's box
			ss.footprintElement(h, fd.MapKey(), key.Value())
			ss.footprintElement(h, fd.MapValue(), elem)
		}
	default:
		ss.footprintElement(h, fd, v)
	}
}

func (ss *shapes) footprintElement(h *heapCount, fd protoreflect.FieldDescriptor, v protoreflect.Value) {
	switch fd.Kind() {
	case protoreflect.StringKind:
		h.add(len(v.String()), false)
	case protoreflect.BytesKind:
		h.add(len(v.Bytes()), false)
	case protoreflect.MessageKind, protoreflect.GroupKind:
		if msg := reflect.ValueOf(v.Message().Interface()); msg.Kind() == reflect.Pointer && typewalk.IsMessage(msg.Type().Elem()) {
			ss.of(msg.Type()).footprintEach(h, unsafe.Pointer(new(msg.UnsafePointer())), 1, 0)
		}
	}
}
