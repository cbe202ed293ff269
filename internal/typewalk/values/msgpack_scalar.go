package values

import (
	"reflect"
	"unsafe"
)

type integer interface {
	int | int8 | int16 | int32 | int64 | uint | uint8 | uint16 | uint32 | uint64 | uintptr
}

func scalarCoder(kind reflect.Kind) (c coder, ok bool) {
	switch kind {
	case reflect.Bool:
		c = typedCoder((*writer).EncodeBool, (*reader).bool)
	case reflect.String:
		c = typedCoder((*writer).EncodeString, (*reader).string)
	case reflect.Int:
		c = integerCoder[int]()
	case reflect.Int8:
		c = integerCoder[int8]()
	case reflect.Int16:
		c = integerCoder[int16]()
	case reflect.Int32:
		c = integerCoder[int32]()
	case reflect.Int64:
		c = integerCoder[int64]()
	case reflect.Uint:
		c = integerCoder[uint]()
	case reflect.Uint8:
		c = integerCoder[uint8]()
	case reflect.Uint16:
		c = integerCoder[uint16]()
	case reflect.Uint32:
		c = integerCoder[uint32]()
	case reflect.Uint64:
		c = integerCoder[uint64]()
	case reflect.Uintptr:
		c = integerCoder[uintptr]()
	case reflect.Float32:
		c = typedCoder((*writer).EncodeFloat32, (*reader).float32)
	case reflect.Float64:
		c = typedCoder((*writer).EncodeFloat64, (*reader).float64)
	case reflect.Complex64:
		part, _ := scalarCoder(reflect.Float32)
		c = arrayCoder(reflect.TypeFor[[2]float32](), &part)
	case reflect.Complex128:
		part, _ := scalarCoder(reflect.Float64)
		c = arrayCoder(reflect.TypeFor[[2]float64](), &part)
	default:
		return coder{}, false
	}
	return c, true
}

// typedCoder serves every type whose underlying type is that of V.
func typedCoder[V any](write func(*writer, V) error, read func(*reader) (V, error)) coder {
	return coder{
		encode: func(w *writer, p unsafe.Pointer) error { return write(w, *(*V)(p)) },
		decode: func(r *reader, p unsafe.Pointer) (err error) {
			*(*V)(p), err = read(r)
			return err
		},
	}
}

func integerCoder[N integer]() coder {
	return typedCoder(writeInteger[N], readInteger[N])
}

func writeInteger[N integer](w *writer, n N) error {
	if n < 0 {
		return w.EncodeInt(int64(n))
	}
	return w.EncodeUint(uint64(n))
}

func readInteger[N integer](r *reader) (N, error) {
	bits, negative, err := r.integer()
	if err != nil {
		return 0, err
	}
	n := N(bits)
	if uint64(n) != bits || (n < 0) != negative {
		return 0, errOverflow
	}
	return n, nil
}
