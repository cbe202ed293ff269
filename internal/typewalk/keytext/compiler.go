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

// encoder returns the encoder of t as one leaf. Errors call the value where.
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
	if encode := scalarEncoder(t.Kind()); encode != nil {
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
		return c.sliceEncoder(t, where)
	case reflect.Array:
		return c.arrayEncoder(t, where)
	case reflect.Map:
		c.reflects = true
		return c.mapEncoder(t, where)
	case reflect.Interface:
		c.reflects = true
		return c.dynamic.interfaceEncoder(t), nil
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
	for f := range t.Fields() {
		if f.Name == "_" {
			continue
		}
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
			if dst, err = f.encode(dst, unsafe.Add(p, f.offset), b); err != nil {
				return dst, err
			}
		}
		return append(dst, ')'), nil
	}, nil
}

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

func (c *compiler) sliceEncoder(t reflect.Type, where string) (encoder, error) {
	encode, err := c.sequenceEncoder(t.Elem(), where)
	if err != nil {
		return nil, err
	}
	return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
		// All slices have one header, and only its address and length are read.
		s := *(*[]struct{})(p)
		if s == nil {
			return append(dst, Null...), nil
		}
		b, err := b.descend(dst)
		if err != nil {
			return dst, err
		}
		return encode(dst, unsafe.Pointer(unsafe.SliceData(s)), len(s), b)
	}, nil
}

func (c *compiler) arrayEncoder(t reflect.Type, where string) (encoder, error) {
	n := t.Len()
	switch {
	case n == 0:
		// The element is not compiled, since [0]func() is the idiom for "not comparable".
		return constantEncoder("[]"), nil
	case n == 16 && t.Elem().Kind() == reflect.Uint8:
		return encodeUUID, nil
	}
	encode, err := c.sequenceEncoder(t.Elem(), where)
	if err != nil {
		return nil, err
	}
	return func(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) { return encode(dst, p, n, b) }, nil
}

// A sequence appends the text of the n elements that start at p.
type sequence func(dst []byte, p unsafe.Pointer, n int, b budget) ([]byte, error)

func (c *compiler) sequenceEncoder(elem reflect.Type, where string) (sequence, error) {
	if elem.Kind() == reflect.Uint8 {
		return func(dst []byte, p unsafe.Pointer, n int, b budget) ([]byte, error) {
			return appendBytes(dst, unsafe.Slice((*byte)(p), n), b)
		}, nil
	}
	encode, err := c.encoder(elem, where+"[]")
	if err != nil {
		return nil, err
	}
	size := elem.Size()
	return func(dst []byte, p unsafe.Pointer, n int, b budget) ([]byte, error) {
		return appendList(dst, n, b, func(dst []byte, i int) ([]byte, error) {
			return encode(dst, unsafe.Add(p, uintptr(i)*size), b)
		})
	}, nil
}

func appendList(dst []byte, n int, b budget, item func(dst []byte, i int) ([]byte, error)) (_ []byte, err error) {
	dst = append(dst, '[')
	for i := range n {
		if i > 0 {
			dst = append(dst, ',')
		}
		if dst, err = item(dst, i); err != nil {
			return dst, err
		}
		if err = b.fits(dst, n-i); err != nil {
			return dst, err
		}
	}
	return append(dst, ']'), nil
}

func constantEncoder(text string) encoder {
	return func(dst []byte, _ unsafe.Pointer, _ budget) ([]byte, error) { return append(dst, text...), nil }
}
