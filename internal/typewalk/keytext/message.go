package keytext

import (
	"cmp"
	"reflect"
	"slices"
	"strconv"
	"unsafe"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// Messages are read through protoreflect. Their structs hold caches that change when they are
// marshalled, and even deterministic marshalling is stable only within one binary.

func messageEncoder(t reflect.Type) encoder {
	named := typewalk.DescriptorOf(t) == nil
	return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
		if named && reflect.NewAt(t, p).Elem().IsZero() {
			return append(dst, noLeaves...), nil
		}
		m := typewalk.MessageAt(t, p).ProtoReflect()
		if named {
			dst = appendEscaped(dst, string(m.Descriptor().FullName()))
		}
		return appendMessage(dst, m, false, b)
	}
}

// appendMessage writes (number=value,…) for the fields that are set, then any unknown fields as
// number 0. With restOnly it leaves out those that the message declares.
func appendMessage(dst []byte, m protoreflect.Message, restOnly bool, b budget) ([]byte, error) {
	b, err := b.descend(dst)
	if err != nil {
		return dst, err
	}
	var fields []protoreflect.FieldDescriptor
	for fd := range m.Range {
		if !restOnly || fd.IsExtension() {
			fields = append(fields, fd)
		}
	}
	slices.SortFunc(fields, byNumber)

	dst = append(dst, '(')
	for i, fd := range fields {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = append(strconv.AppendInt(dst, int64(fd.Number()), 10), '=')
		dst, err = appendField(dst, m, fd, b)
		if err != nil {
			return dst, err
		}
	}
	if unknown := m.GetUnknown(); len(unknown) > 0 {
		if len(fields) > 0 {
			dst = append(dst, ',')
		}
		dst, err = appendBytes(append(dst, "0="...), unknown, b)
	}
	return append(dst, ')'), err
}

func byNumber(a, b protoreflect.FieldDescriptor) int { return cmp.Compare(a.Number(), b.Number()) }

func appendField(dst []byte, m protoreflect.Message, fd protoreflect.FieldDescriptor, b budget) ([]byte, error) {
	switch {
	case fd.HasPresence() && !m.Has(fd):
		return append(dst, Null...), nil
	case fd.IsList():
		list := m.Get(fd).List()
		return appendList(dst, list.Len(), b, func(dst []byte, i int) ([]byte, error) {
			return appendValue(dst, fd, list.Get(i), b)
		})
	case fd.IsMap():
		return appendMapField(dst, fd, m.Get(fd).Map(), b)
	default:
		return appendValue(dst, fd, m.Get(fd), b)
	}
}

func appendMapField(dst []byte, fd protoreflect.FieldDescriptor, m protoreflect.Map, b budget) (_ []byte, err error) {
	var starts []int
	for key, value := range m.Range {
		starts = append(starts, len(dst))
		dst, err = appendValue(dst, fd.MapKey(), key.Value(), b)
		if err != nil {
			return dst, err
		}
		dst, err = appendValue(append(dst, '='), fd.MapValue(), value, b)
		if err != nil {
			return dst, err
		}
		err = b.fits(dst, 0)
		if err != nil {
			return dst, err
		}
	}
	return sortEntries(dst, starts), nil
}

func appendValue(dst []byte, fd protoreflect.FieldDescriptor, v protoreflect.Value, b budget) ([]byte, error) {
	switch fd.Kind() {
	case protoreflect.BoolKind:
		return strconv.AppendBool(dst, v.Bool()), nil
	case protoreflect.EnumKind:
		return strconv.AppendInt(dst, int64(v.Enum()), 10), nil
	case protoreflect.Uint32Kind, protoreflect.Uint64Kind, protoreflect.Fixed32Kind, protoreflect.Fixed64Kind:
		return strconv.AppendUint(dst, v.Uint(), 10), nil
	case protoreflect.FloatKind:
		return appendFloat(dst, float32(v.Float())), nil
	case protoreflect.DoubleKind:
		return appendFloat(dst, v.Float()), nil
	case protoreflect.StringKind:
		return appendString(dst, v.String(), b)
	case protoreflect.BytesKind:
		return appendBytes(dst, v.Bytes(), b)
	case protoreflect.MessageKind, protoreflect.GroupKind:
		return appendMessage(dst, v.Message(), false, b)
	default:
		return strconv.AppendInt(dst, v.Int(), 10), nil
	}
}
