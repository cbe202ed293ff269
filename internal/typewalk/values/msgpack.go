package values

import (
	"bytes"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"unsafe"

	"google.golang.org/protobuf/proto"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// Msgpack compiles a MessagePack codec for T, or says which part of T would not come back equal.
//
// It uses only the msgpack package's primitives. That package's reflection silently loses fields
// and zones, accepts data of other types, and can be extended only for the whole process.
func Msgpack[T any]() (Codec[T], error) {
	t := reflect.TypeFor[T]()
	c := &coders{known: map[reflect.Type]*coder{}}
	root, err := c.compile(t, "")
	if err != nil {
		return Codec[T]{}, err
	}
	writers := &sync.Pool{New: func() any { return newWriter() }}
	readers := &sync.Pool{New: func() any { return newReader() }}
	return withRecovery(Codec[T]{
		Append: withDepthCheck(func(dst []byte, v T) ([]byte, error) {
			w := writers.Get().(*writer)
			w.buf = dst
			err := root.encode(w, unsafe.Pointer(&v))
			dst, w.buf = w.buf, nil
			writers.Put(w)
			return dst, err
		}),
		Decode: func(data []byte) (v T, err error) {
			r := readers.Get().(*reader)
			r.reset(data)
			err = root.decode(r, unsafe.Pointer(&v))
			if err == nil && r.remaining() > 0 {
				err = errTrailing
			}
			r.reset(nil)
			readers.Put(r)
			return v, err
		},
		Fingerprint: fingerprint("msgpack", t, describer{marshalerOf: c.marshalerOf}),
	}), nil
}

// A coder is how one type is encoded. Every value takes at least one byte. The closures of a
// recursive type are set late, so others must read them when they run, not when they compile.
type coder struct {
	encode func(w *writer, p unsafe.Pointer) error
	// decode fills the zero value at p.
	decode    func(r *reader, p unsafe.Pointer) error
	marshaler string // the type's own marshaler, if that is what is used
}

// coders compiles the coders of one codec.
type coders struct {
	known map[reflect.Type]*coder
	order []reflect.Type // the keys of known, oldest first
	zones zones
}

func (cs *coders) compile(t reflect.Type, at path) (*coder, error) {
	if c, ok := cs.known[t]; ok {
		return c, nil
	}
	c := new(coder)
	cs.known[t], cs.order = c, append(cs.order, t)
	mark := len(cs.order)

	var err error
	*c, err = cs.walk(t, at)
	if err == nil {
		return c, nil
	}
	m, ok := ownMarshaler(t, msgpackMarshalers()...)
	if !ok {
		return nil, err
	}
	// The failed walk left coders behind that will never be finished.
	for _, abandoned := range cs.order[mark:] {
		delete(cs.known, abandoned)
	}
	cs.order = cs.order[:mark]
	*c = marshalerCoder(t, m)
	return c, nil
}

func (cs *coders) marshalerOf(t reflect.Type) string {
	if c, ok := cs.known[t]; ok {
		return c.marshaler
	}
	return ""
}

func (cs *coders) walk(t reflect.Type, at path) (coder, error) {
	if c, ok := scalarCoders[t.Kind()]; ok {
		return c, nil
	}
	switch t.Kind() {
	case reflect.Struct:
		return cs.walkStruct(t, at)
	case reflect.Interface:
		return coder{}, at.refuse(
			fmt.Sprintf("holds an interface (%s), and the type inside it would be lost in Redis", t), "use a concrete type")
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return cs.walkContainer(t, at)
	default:
		return coder{}, at.refuseKind(t)
	}
}

func (cs *coders) walkContainer(t reflect.Type, at path) (coder, error) {
	elem, err := cs.compile(t.Elem(), at)
	if err != nil {
		return coder{}, err
	}
	switch t.Kind() {
	case reflect.Pointer:
		return orNil(pointerCoder(t, elem)), nil
	case reflect.Slice:
		return orNil(sliceCoder(t, elem)), nil
	case reflect.Array:
		return arrayCoder(t, elem), nil
	}
	key, err := cs.compile(t.Key(), at)
	if err != nil {
		return coder{}, err
	}
	return orNil(mapCoder(t, key, elem)), nil
}

func (cs *coders) walkStruct(t reflect.Type, at path) (coder, error) {
	switch {
	case isTime(t):
		return timeCoder(&cs.zones), nil
	case typewalk.IsMessage(t) && typewalk.DescriptorOf(t) == nil:
		return coder{}, at.refuse("holds a protobuf message whose type is known only at run time", "use a generated message")
	case typewalk.IsMessage(t):
		return messageCoder(t), nil
	}
	var fields []fieldCoder
	for _, f := range dataFields(t) {
		at := at.field(t, f)
		if !reachable(f) {
			return coder{}, at.refuseUnexported()
		}
		if name, _, _ := strings.Cut(f.Tag.Get("msgpack"), ","); name == "-" {
			return coder{}, at.refuseOmitted("msgpack")
		}
		c, err := cs.compile(f.Type, at)
		if err != nil {
			return coder{}, err
		}
		fields = append(fields, fieldCoder{c, f.Offset})
	}
	return structCoder(fields), nil
}

// marshalerCoder writes the zero value as false, without asking the marshaler: some panic on it,
// and others bring it back as something else.
func marshalerCoder(t reflect.Type, m marshaler) coder {
	source := fmt.Sprintf("the %s marshaler of %s", m.name, t)
	return coder{
		marshaler: m.name,
		encode: func(w *writer, p unsafe.Pointer) error {
			ptr := reflect.NewAt(t, p)
			if ptr.Elem().IsZero() {
				return w.EncodeBool(false)
			}
			data, err := m.marshal(ptr.Interface())
			if err != nil {
				return redact(source, err)
			}
			return w.bytes(data)
		},
		decode: func(r *reader, p unsafe.Pointer) error {
			if r.skipFalse() {
				return nil
			}
			data, err := r.bytes()
			if err != nil {
				return err
			}
			return redact(source, m.unmarshal(reflect.NewAt(t, p).Interface(), bytes.Clone(data)))
		},
	}
}

// messageCoder allows partial messages, because a required field that was missing in the result
// is to be missing in the hit too.
func messageCoder(t reflect.Type) coder {
	source := "the protobuf encoding of " + t.String()
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error {
			data, err := proto.MarshalOptions{AllowPartial: true}.Marshal(typewalk.MessageAt(t, p))
			if err != nil {
				return redact(source, err)
			}
			return w.bytes(data)
		},
		decode: func(r *reader, p unsafe.Pointer) error {
			data, err := r.bytes()
			if err != nil {
				return err
			}
			// Two more: for the message itself, and for the entries of a map of scalars in the last.
			options := proto.UnmarshalOptions{AllowPartial: true, RecursionLimit: MaxDepth - r.depth + 2}
			return redact(source, options.Unmarshal(data, typewalk.MessageAt(t, p)))
		},
	}
}
