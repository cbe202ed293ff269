package values

import (
	"bytes"
	"reflect"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// orNil completes the coder of a pointer, slice or map with nil, and counts it as a level.
func orNil(c coder) coder {
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error {
			if isNil(p) {
				return w.EncodeNil()
			}
			return c.encode(w, p)
		},
		decode: func(r *reader, p unsafe.Pointer) error {
			if r.skipNil() {
				return nil
			}
			r.depth++
			if r.depth > MaxDepth {
				return ErrTooDeep
			}
			err := c.decode(r, p)
			r.depth--
			return err
		},
	}
}

// pointerCoder wraps a target that can itself be nil in an array of one, which tells a pointer to
// nil from a nil pointer.
func pointerCoder(t reflect.Type, elem *coder) coder {
	target := t.Elem()
	if nullable(target) {
		elem = new(structCoder([]fieldCoder{{coder: elem}}))
	}
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error {
			return elem.encode(w, *(*unsafe.Pointer)(p))
		},
		decode: func(r *reader, p unsafe.Pointer) error {
			fresh := reflect.New(target).UnsafePointer()
			*(*unsafe.Pointer)(p) = fresh
			return elem.decode(r, fresh)
		},
	}
}

type fieldCoder struct {
	*coder
	offset uintptr
}

// structCoder writes an array. The fields' names are in the fingerprint.
func structCoder(fields []fieldCoder) coder {
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error {
			err := w.EncodeArrayLen(len(fields))
			for i := 0; i < len(fields) && err == nil; i++ {
				err = fields[i].encode(w, unsafe.Add(p, fields[i].offset))
			}
			return err
		},
		decode: func(r *reader, p unsafe.Pointer) error {
			err := r.expectArray(len(fields))
			for i := 0; i < len(fields) && err == nil; i++ {
				err = fields[i].decode(r, unsafe.Add(p, fields[i].offset))
			}
			return err
		},
	}
}

// encodeEach writes n adjacent values of the given size as an array.
func (c *coder) encodeEach(w *writer, p unsafe.Pointer, n int, size uintptr) error {
	err := w.EncodeArrayLen(n)
	for i := 0; i < n && err == nil; i++ {
		err = c.encode(w, unsafe.Add(p, uintptr(i)*size))
	}
	return err
}

func arrayCoder(t reflect.Type, elem *coder) coder {
	n, size := t.Len(), t.Elem().Size()
	if t.Elem().Kind() == reflect.Uint8 {
		return byteArrayCoder(n)
	}
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error { return elem.encodeEach(w, p, n, size) },
		decode: func(r *reader, p unsafe.Pointer) error {
			err := r.expectArray(n)
			for i := 0; i < n && err == nil; i++ {
				err = elem.decode(r, unsafe.Add(p, uintptr(i)*size))
			}
			return err
		},
	}
}

func byteArrayCoder(n int) coder {
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error { return w.bytes(unsafe.Slice((*byte)(p), n)) },
		decode: func(r *reader, p unsafe.Pointer) error {
			data, err := r.bytes()
			if err != nil || len(data) != n {
				return errMalformed
			}
			copy(unsafe.Slice((*byte)(p), n), data)
			return nil
		},
	}
}

func sliceCoder(t reflect.Type, elem *coder) coder {
	if t.Elem().Kind() == reflect.Uint8 {
		return typedCoder((*writer).bytes, func(r *reader) ([]byte, error) {
			data, err := r.bytes()
			return bytes.Clone(data), err
		})
	}
	size, empty := t.Elem().Size(), emptySlice(t)
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error {
			h := (*sliceHeader)(p)
			return elem.encodeEach(w, h.data, h.len, size)
		},
		decode: func(r *reader, p unsafe.Pointer) error {
			n, err := r.arrayLen()
			h := (*sliceHeader)(p)
			*h = empty
			for h.len < n && err == nil {
				if h.len == h.cap {
					valueAt(t, p).Grow(max(r.reserve(n-h.len, size), 1))
				}
				err = elem.decode(r, unsafe.Add(h.data, uintptr(h.len)*size))
				h.len++
			}
			h.cap = h.len
			return err
		},
	}
}

func mapCoder(t reflect.Type, key, elem *coder) coder {
	slot := t.Key().Size() + t.Elem().Size()
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error {
			m := valueAt(t, p)
			if err := w.EncodeMapLen(m.Len()); err != nil {
				return err
			}
			return typewalk.EachEntry(m, func(k, e unsafe.Pointer) error {
				if err := key.encode(w, k); err != nil {
					return err
				}
				return elem.encode(w, e)
			})
		},
		decode: func(r *reader, p unsafe.Pointer) error {
			n, err := r.mapLen()
			if err != nil {
				return err
			}
			m := reflect.MakeMapWithSize(t, r.reserve(n, slot))
			valueAt(t, p).Set(m)
			if n == 0 {
				return nil
			}
			k, e := reflect.New(t.Key()), reflect.New(t.Elem())
			for range n {
				if err := key.decode(r, k.UnsafePointer()); err != nil {
					return err
				}
				if err := elem.decode(r, e.UnsafePointer()); err != nil {
					return err
				}
				m.SetMapIndex(k.Elem(), e.Elem())
				k.Elem().SetZero()
				e.Elem().SetZero()
			}
			if m.Len() != n {
				return errMalformed // a key came twice
			}
			return nil
		},
	}
}
