package keytext

import (
	"encoding/hex"
	"reflect"
	"strconv"
	"unsafe"
)

// scalarEncoder returns the encoder of a boolean, number or string kind, and nil for any other.
func scalarEncoder(kind reflect.Kind) encoder {
	switch kind {
	case reflect.Bool:
		return encodeBool
	case reflect.Int:
		return encodeInt[int]
	case reflect.Int8:
		return encodeInt[int8]
	case reflect.Int16:
		return encodeInt[int16]
	case reflect.Int32:
		return encodeInt[int32]
	case reflect.Int64:
		return encodeInt[int64]
	case reflect.Uint:
		return encodeUint[uint]
	case reflect.Uint8:
		return encodeUint[uint8]
	case reflect.Uint16:
		return encodeUint[uint16]
	case reflect.Uint32:
		return encodeUint[uint32]
	case reflect.Uint64:
		return encodeUint[uint64]
	case reflect.Uintptr:
		return encodeUint[uintptr]
	case reflect.Float32:
		return encodeFloat[float32]
	case reflect.Float64:
		return encodeFloat[float64]
	case reflect.Complex64:
		return encodeComplex[float32]
	case reflect.Complex128:
		return encodeComplex[float64]
	case reflect.String:
		return encodeString
	default:
		return nil
	}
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
