package keytext

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// A compiler builds the encoders of one type and of the types it reaches.
type compiler struct {
	encoders map[reflect.Type]*encoder
	dynamic  *dynamicTypes
	// reflects is set once an encoder hands its pointer to reflect, which needs it on the heap.
	reflects bool
}

func newCompiler(dynamic *dynamicTypes) *compiler {
	return &compiler{encoders: map[reflect.Type]*encoder{}, dynamic: dynamic}
}

// encoder returns the encoder of t as one leaf. where is what errors call the value.
func (c *compiler) encoder(t reflect.Type, where string) (encoder, error) {
	if slot, ok := c.encoders[t]; ok {
		if *slot != nil {
			return *slot, nil
		}
		// t is recursive, and its slot is filled before anything runs.
		return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) { return (*slot)(dst, p, b) }, nil
	}
	slot := new(encoder)
	c.encoders[t] = slot
	var err error
	*slot, err = c.build(t, where)
	return *slot, err
}

func (c *compiler) build(t reflect.Type, where string) (encoder, error) {
	if encode := scalarEncoders[t.Kind()]; encode != nil {
		return encode, nil
	}
	if encode := stdlibEncoder(t); encode != nil {
		return encode, nil
	}
	switch t.Kind() {
	case reflect.Struct:
		if typewalk.IsMessage(t) {
			c.reflects = true
			return messageEncoder(t), nil
		}
		return c.structEncoder(t, where)
	case reflect.Pointer:
		return c.pointerEncoder(t, where)
	case reflect.Slice:
		encode, err := c.listEncoder(t, where)
		return orNull(encode), err
	case reflect.Array:
		return c.listEncoder(t, where)
	case reflect.Map:
		c.reflects = true
		return c.mapEncoder(t, where)
	case reflect.Interface:
		c.reflects = true
		return orNull(c.dynamic.interfaceEncoder(t)), nil
	default:
		return nil, fmt.Errorf("%s is a %s, which has no value to key; leave it out with keys.Via", where, t.Kind())
	}
}

func (c *compiler) structEncoder(t reflect.Type, where string) (encoder, error) {
	type field struct {
		offset uintptr
		encode encoder
	}
	var fields []field
	for _, f := range typewalk.Fields(t) {
		encode, err := c.encoder(f.Type, where+"."+f.Name)
		if err != nil {
			return nil, err
		}
		fields = append(fields, field{f.Offset, encode})
	}
	return func(dst []byte, p unsafe.Pointer, b budget) (_ []byte, err error) {
		dst = append(dst, '(')
		for i, f := range fields {
			if i > 0 {
				dst = append(dst, ',')
			}
			dst, err = f.encode(dst, unsafe.Add(p, f.offset), b)
			if err != nil {
				return dst, err
			}
		}
		return append(dst, ')'), nil
	}, nil
}

// pointerEncoder checks for nil itself, because orNull would add a call to every hit.
func (c *compiler) pointerEncoder(t reflect.Type, where string) (encoder, error) {
	encode, err := c.encoder(t.Elem(), where)
	if err != nil {
		return nil, err
	}
	// Without a mark, a pointer to nil would read as nil.
	mark := nilable(t.Elem())
	return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
		p = *(*unsafe.Pointer)(p)
		if p == nil {
			return append(dst, Null...), nil
		}
		b, err := b.descend(dst)
		if err != nil {
			return dst, err
		}
		if mark {
			dst = append(dst, '&')
		}
		return encode(dst, p, b)
	}, nil
}

func nilable(t reflect.Type) bool {
	kind := t.Kind()
	return kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Map || kind == reflect.Interface
}

// orNull wraps the encoder of a slice, a map or an interface. It writes Null for nil, and counts one level of depth.
func orNull(encode encoder) encoder {
	return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
		if *(*unsafe.Pointer)(p) == nil { // each of the three is nil if its first word is
			return append(dst, Null...), nil
		}
		b, err := b.descend(dst)
		if err != nil {
			return dst, err
		}
		return encode(dst, p, b)
	}
}

// listEncoder returns the encoder of an array, or of a slice that is not nil.
func (c *compiler) listEncoder(t reflect.Type, where string) (encoder, error) {
	isBytes, size, length := t.Elem().Kind() == reflect.Uint8, t.Elem().Size(), -1
	if t.Kind() == reflect.Array {
		length = t.Len()
	}
	switch {
	case length == 0:
		// The element is not compiled, since [0]func() is the idiom for "not comparable".
		return constantEncoder("[]"), nil
	case length == 16 && isBytes:
		return encodeUUID, nil
	}
	encode, err := c.encoder(t.Elem(), where+"[]")
	if err != nil {
		return nil, err
	}
	return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
		first, n := p, length
		if n < 0 { // a slice
			s := *(*[]struct{})(p) // all slices have the same header
			first, n = unsafe.Pointer(unsafe.SliceData(s)), len(s)
		}
		if isBytes {
			return appendBytes(dst, unsafe.Slice((*byte)(first), n), b)
		}
		return appendList(dst, n, b, func(dst []byte, i int) ([]byte, error) {
			return encode(dst, unsafe.Add(first, uintptr(i)*size), b)
		})
	}, nil
}

func appendList(dst []byte, n int, b budget, item func(dst []byte, i int) ([]byte, error)) (_ []byte, err error) {
	dst = append(dst, '[')
	for i := range n {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst, err = item(dst, i)
		if err != nil {
			return dst, err
		}
		err = b.fits(dst, n-i)
		if err != nil {
			return dst, err
		}
	}
	return append(dst, ']'), nil
}

func constantEncoder(text string) encoder {
	return func(dst []byte, _ unsafe.Pointer, _ budget) ([]byte, error) { return append(dst, text...), nil }
}
