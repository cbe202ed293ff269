package values

import (
	"reflect"
	"unsafe"
)

type integer interface {
	int | int8 | int16 | int32 | int64 | uint | uint8 | uint16 | uint32 | uint64 | uintptr
}

// scalarCoders is never written.
var scalarCoders = map[reflect.Kind]coder{
	reflect.Bool:       typedCoder((*writer).EncodeBool, (*reader).bool),
	reflect.String:     typedCoder((*writer).EncodeString, (*reader).string),
	reflect.Int:        integerCoder[int](),
	reflect.Int8:       integerCoder[int8](),
	reflect.Int16:      integerCoder[int16](),
	reflect.Int32:      integerCoder[int32](),
	reflect.Int64:      integerCoder[int64](),
	reflect.Uint:       integerCoder[uint](),
	reflect.Uint8:      integerCoder[uint8](),
	reflect.Uint16:     integerCoder[uint16](),
	reflect.Uint32:     integerCoder[uint32](),
	reflect.Uint64:     integerCoder[uint64](),
	reflect.Uintptr:    integerCoder[uintptr](),
	reflect.Float32:    typedCoder((*writer).EncodeFloat32, (*reader).float32),
	reflect.Float64:    typedCoder((*writer).EncodeFloat64, (*reader).float64),
	reflect.Complex64:  arrayCoder(reflect.TypeFor[[2]float32](), new(typedCoder((*writer).EncodeFloat32, (*reader).float32))),
	reflect.Complex128: arrayCoder(reflect.TypeFor[[2]float64](), new(typedCoder((*writer).EncodeFloat64, (*reader).float64))),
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
