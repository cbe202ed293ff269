package keytext

import (
	"encoding/binary"
	"math"
	"math/bits"
	"reflect"
	"unsafe"
)

// A fastLeaf says where a leaf is, so that its common values can be written without a call.
type fastLeaf struct {
	offset uintptr
	kind   uint8
	// next is the byte that follows the leaf.
	next byte
}

// The kinds of a fastLeaf. The fast path writes the same text as the leaf's encoder, and leaves
// unusual values to it.
const (
	notFast uint8 = iota
	fastInt64
	fastInt32
	fastString
)

func fastKindOf(t reflect.Type) uint8 {
	if t == nil {
		return notFast
	}
	switch t.Kind() {
	case reflect.Int, reflect.Int32, reflect.Int64, reflect.Uint, reflect.Uint32, reflect.Uint64:
		if t.Size() == 8 {
			return fastInt64
		}
		return fastInt32
	case reflect.String:
		return fastString
	default:
		return notFast
	}
}

// runFastPath writes into buf until it meets a leaf that needs its encoder, or more space. It runs on every L1
// hit of a key that is packed from its text, and for the commonest values makes no call, so that its variables stay in registers.
func runFastPath(leaves []fastLeaf, buf []byte, base unsafe.Pointer) (done, written int) {
	for ; done < len(leaves); done++ {
		s := &leaves[done]
		at := unsafe.Add(base, s.offset)
		var n uint64
		switch s.kind {
		case fastInt64:
			n = *(*uint64)(at)
		case fastInt32:
			n = uint64(*(*int32)(at))
		case fastString:
			text := *(*string)(at)
			out := buf[written:]
			if text == "" || len(text) >= len(out) {
				return done, written
			}
			for i, c := range []byte(text) {
				out[i] = c
				if !literal[c] {
					return done, written
				}
			}
			out[len(text)] = s.next
			written += len(text) + 1
			continue
		default:
			return done, written
		}
		if len(buf)-written < len(numberBuffer{}) {
			return done, written
		}
		out := (*numberBuffer)(buf[written:])
		switch v := uint32(n); {
		case n < 10:
			out[0], out[1] = '0'+byte(v), s.next
			written += 2
		case n < 100:
			out[0], out[1], out[2] = '0'+byte(v/10), '0'+byte(v%10), s.next
			written += 3
		case n < 1e8:
			size := putDigits(out, eightDigits(v))
			out[size] = s.next
			written += size + 1
		case n <= math.MaxInt64: // any other may be a negative one
			size := putLongNumber(out, n)
			out[size] = s.next
			written += size + 1
		default:
			return done, written
		}
	}
	return done, written
}

// numberBuffer holds the largest int64 and a separator.
type numberBuffer [20]byte

const zeroDigits = 0x30303030_30303030

// eightDigits returns the decimal digits of v, which is below 1e8, one in each byte with the first
// in the lowest. It halves every lane at once: two lanes of four digits, four of two, eight of one.
// The multiplications and shifts divide by 100 and by 10, exactly within those ranges.
func eightDigits(v uint32) uint64 {
	x := uint64(v/10000) | uint64(v%10000)<<32
	q := x * 10486 >> 20 & 0x7F_0000007F
	x = q | (x-q*100)<<16
	q = x * 103 >> 10 & 0x000F_000F_000F_000F
	return q | (x-q*10)<<8
}

// putDigits writes a non-zero result of eightDigits without its leading zeros, and returns its length.
func putDigits(out *numberBuffer, digits uint64) int {
	zeros := bits.TrailingZeros64(digits) & 0x38
	binary.LittleEndian.PutUint64(out[:], (digits|zeroDigits)>>zeros)
	return 8 - zeros>>3
}

// putLongNumber writes a number of 9 to 19 digits, and returns its length.
func putLongNumber(out *numberBuffer, n uint64) (size int) {
	if head := n / 1e8; head < 1e8 {
		size = putDigits(out, eightDigits(uint32(head)))
	} else {
		size = putLongNumber(out, head)
	}
	binary.LittleEndian.PutUint64(out[size:], eightDigits(uint32(n%1e8))|zeroDigits)
	return size + 8
}
