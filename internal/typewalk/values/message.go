package values

import (
	"reflect"
	"unsafe"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// messageOverhead estimates what a nested message takes in memory beyond its encoded size.
const messageOverhead = 64

func detachMessage(t reflect.Type) func(unsafe.Pointer) {
	return func(p unsafe.Pointer) {
		valueAt(t, p).Set(reflect.ValueOf(proto.Clone(typewalk.MessageAt(t, p))).Elem())
	}
}

// detachMessagePointer makes no shallow copy first: that would race with the size which protobuf
// caches inside a message whenever someone measures or encodes it.
func detachMessagePointer(t reflect.Type) func(unsafe.Pointer) {
	return func(p unsafe.Pointer) {
		if ptr := (*unsafe.Pointer)(p); *ptr != nil {
			*ptr = reflect.ValueOf(proto.Clone(typewalk.MessageAt(t, *ptr))).UnsafePointer()
		}
	}
}

func measureMessage(t reflect.Type) func(*meter, unsafe.Pointer) error {
	return func(m *meter, p unsafe.Pointer) error {
		msg := typewalk.MessageAt(t, p)
		// proto.Size and proto.Clone recurse without a limit, so the nesting is checked first.
		if err := m.nestedMessages(msg.ProtoReflect()); err != nil {
			return err
		}
		return m.charge(proto.Size(msg))
	}
}

func (m *meter) nestedMessages(msg protoreflect.Message) (err error) {
	msg.Range(func(fd protoreflect.FieldDescriptor, v protoreflect.Value) bool {
		switch {
		case fd.Message() == nil, fd.IsMap() && fd.MapValue().Message() == nil:
		case fd.IsMap():
			// An entry is a level of its own to protobuf's decoder.
			m.depth++
			v.Map().Range(func(_ protoreflect.MapKey, v protoreflect.Value) bool {
				err = m.followMessage(v.Message())
				return err == nil
			})
			m.leave()
		case fd.IsList():
			for i, list := 0, v.List(); i < list.Len() && err == nil; i++ {
				err = m.followMessage(list.Get(i).Message())
			}
		default:
			err = m.followMessage(v.Message())
		}
		return err == nil
	})
	return err
}

func (m *meter) followMessage(msg protoreflect.Message) error {
	if err := m.enter(messageOverhead); err != nil {
		return err
	}
	defer m.leave()
	return m.nestedMessages(msg)
}
