package keytext

import (
	"encoding/hex"
	"reflect"
	"strconv"
	"unsafe"
)

// scalarEncoders has the encoder of each boolean, number and string kind. It is never written.
var scalarEncoders = map[reflect.Kind]encoder{
	reflect.Bool:       encodeBool,
	reflect.Int:        encodeInt[int],
	reflect.Int8:       encodeInt[int8],
	reflect.Int16:      encodeInt[int16],
	reflect.Int32:      encodeInt[int32],
	reflect.Int64:      encodeInt[int64],
	reflect.Uint:       encodeUint[uint],
	reflect.Uint8:      encodeUint[uint8],
	reflect.Uint16:     encodeUint[uint16],
	reflect.Uint32:     encodeUint[uint32],
	reflect.Uint64:     encodeUint[uint64],
	reflect.Uintptr:    encodeUint[uintptr],
	reflect.Float32:    encodeFloat[float32],
	reflect.Float64:    encodeFloat[float64],
	reflect.Complex64:  encodeComplex[float32],
	reflect.Complex128: encodeComplex[float64],
	reflect.String:     encodeString,
}

func encodeBool(dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	return strconv.AppendBool(dst, *(*bool)(p)), nil
}

func encodeInt[T int | int8 | int16 | int32 | int64](dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	return strconv.AppendInt(dst, int64(*(*T)(p)), 10), nil
}

func encodeUint[T uint | uint8 | uint16 | uint32 | uint64 | uintptr](dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	return strconv.AppendUint(dst, uint64(*(*T)(p)), 10), nil
}

func encodeFloat[T float32 | float64](dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	return appendFloat(dst, *(*T)(p)), nil
}

func encodeComplex[T float32 | float64](dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	z := (*[2]T)(p)
	dst = appendFloat(append(dst, '('), z[0])
	dst = appendFloat(append(dst, ','), z[1])
	return append(dst, ')'), nil
}

func encodeString(dst []byte, p unsafe.Pointer, b budget) ([]byte, error) {
	return appendString(dst, *(*string)(p), b)
}

func appendFloat[T float32 | float64](dst []byte, f T) []byte {
	return strconv.AppendFloat(dst, float64(f), 'g', -1, 8*int(unsafe.Sizeof(f)))
}

func appendString(dst []byte, s string, b budget) ([]byte, error) {
	if err := b.fits(dst, len(s)); err != nil {
		return dst, err
	}
	return appendEscaped(dst, s), nil
}

func appendBytes(dst, src []byte, b budget) ([]byte, error) {
	if len(src) == 0 {
		return append(dst, "[]"...), nil
	}
	if err := b.fits(dst, 2*min(len(src), maxSize)); err != nil {
		return dst, err
	}
	return hex.AppendEncode(dst, src), nil
}

func encodeUUID(dst []byte, p unsafe.Pointer, _ budget) ([]byte, error) {
	id := (*[16]byte)(p)
	dst = append(hex.AppendEncode(dst, id[:4]), '-')
	dst = append(hex.AppendEncode(dst, id[4:6]), '-')
	dst = append(hex.AppendEncode(dst, id[6:8]), '-')
	dst = append(hex.AppendEncode(dst, id[8:10]), '-')
	return hex.AppendEncode(dst, id[10:]), nil
}
