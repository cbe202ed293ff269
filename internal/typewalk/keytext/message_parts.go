package keytext

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unsafe"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

func sortedFields(md protoreflect.MessageDescriptor) []protoreflect.FieldDescriptor {
	fields := make([]protoreflect.FieldDescriptor, md.Fields().Len())
	for i := range fields {
		fields[i] = md.Fields().Get(i)
	}
	slices.SortFunc(fields, byNumber)
	return fields
}

// messageLeaves returns one leaf for each field, and a last one for extensions and unknown fields.
func messageLeaves(t reflect.Type, md protoreflect.MessageDescriptor) []leaf {
	var leaves []leaf
	for _, fd := range sortedFields(md) {
		leaves = append(leaves, leaf{
			path: string(fd.Name()),
			encode: func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
				return appendField(dst, typewalk.MessageAt(t, p).ProtoReflect(), fd, b)
			},
		})
	}
	return append(leaves, leaf{
		path: "(unknown fields)",
		encode: func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
			return appendMessage(dst, typewalk.MessageAt(t, p).ProtoReflect(), true, b)
		},
	})
}

// messagePart finds a field by its name in Go or in the .proto file.
func (f flat) messagePart(field Field) (part, error) {
	for i, fd := range sortedFields(f.message) {
		name := goName(f.root, fd)
		if field.path != name && field.path != string(fd.Name()) {
			continue
		}
		getter, ok := reflect.PointerTo(f.root).MethodByName("Get" + name)
		if !ok || getter.Type.NumOut() != 1 {
			break
		}
		// Unset differs from zero, so the part's type must be able to name both partitions.
		want := getter.Type.Out(0)
		if fd.HasPresence() && !nilable(want) {
			want = reflect.PointerTo(want)
		}
		if field.typ != want {
			return part{}, field.mistyped(f.root, want)
		}
		// Going through a message gives a value the text of its leaf, where nil and empty are one.
		return part{first: i, count: 1, base: func(value reflect.Value) unsafe.Pointer {
			p := reflect.New(f.root).UnsafePointer()
			setField(typewalk.MessageAt(f.root, p).ProtoReflect(), fd, value.Elem())
			return p
		}}, nil
	}
	if strings.Contains(field.path, ".") {
		return part{}, fmt.Errorf("part %q goes through a pointer, as every nested message is one; use the whole field, or keys.Via", field.path)
	}
	return part{}, field.unknown(f.root)
}

// goName returns the name that protoc-gen-go gives to fd.
func goName(t reflect.Type, fd protoreflect.FieldDescriptor) string {
	lower := func(c byte) bool { return 'a' <= c && c <= 'z' }
	letter := func(c byte) bool { return lower(c | ' ') }

	var name []byte
	s := string(fd.Name())
	for i := range len(s) {
		switch c := s[i]; {
		case c == '_' && i == 0:
			name = append(name, 'X')
		case c == '_' && i+1 < len(s) && lower(s[i+1]):
		case lower(c) && (i == 0 || !letter(s[i-1])):
			name = append(name, c-'a'+'A')
		default:
			name = append(name, c)
		}
	}
	// A name that would clash with a method gets an underscore.
	if _, ok := reflect.PointerTo(t).MethodByName("Get" + string(name)); !ok {
		name = append(name, '_')
	}
	return string(name)
}

func setField(m protoreflect.Message, fd protoreflect.FieldDescriptor, v reflect.Value) {
	switch {
	case nilable(v.Type()) && v.IsNil():
	case fd.IsList():
		list := m.Mutable(fd).List()
		for i := range v.Len() {
			list.Append(protoValue(fd, v.Index(i)))
		}
	case fd.IsMap():
		entries := m.Mutable(fd).Map()
		for key, value := range v.Seq2() {
			entries.Set(protoValue(fd.MapKey(), key).MapKey(), protoValue(fd.MapValue(), value))
		}
	default:
		m.Set(fd, protoValue(fd, v))
	}
}

func protoValue(fd protoreflect.FieldDescriptor, v reflect.Value) protoreflect.Value {
	switch {
	case fd.Message() != nil:
		return protoreflect.ValueOfMessage(v.Interface().(proto.Message).ProtoReflect())
	case fd.Enum() != nil:
		return protoreflect.ValueOfEnum(protoreflect.EnumNumber(reflect.Indirect(v).Int()))
	default:
		return protoreflect.ValueOf(reflect.Indirect(v).Interface())
	}
}
