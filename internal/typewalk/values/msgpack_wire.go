package values

import (
	"bytes"
	"errors"
	"math"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"
)

var (
	errMalformed = errors.New("data is cut short, or is not of the result's type")
	errOverflow  = errors.New("data holds a number that overflows its field")
	errTrailing  = errors.New("data goes on after the value")
)

// A writer is a msgpack encoder that appends to buf.
type writer struct {
	*msgpack.Encoder
	buf []byte
}

func newWriter() *writer {
	w := new(writer)
	w.Encoder = msgpack.NewEncoder(w)
	return w
}

func (w *writer) Write(p []byte) (int, error) {
	w.buf = append(w.buf, p...)
	return len(p), nil
}

func (w *writer) WriteByte(c byte) error {
	w.buf = append(w.buf, c)
	return nil
}

// bytes differs from EncodeBytes in writing a nil slice as an empty one.
func (w *writer) bytes(data []byte) error {
	err := w.EncodeBytesLen(len(data))
	w.buf = append(w.buf, data...)
	return err
}

// creditPerByte is how many bytes each byte of input lets a reader allocate in advance.
const creditPerByte = 32

// A reader is a strict msgpack decoder. The msgpack package reads nil as any type's zero value,
// mixes up signs, trusts lengths, and quotes the input in its errors; a reader does none of that.
type reader struct {
	dec    *msgpack.Decoder
	src    bytes.Reader
	data   []byte
	depth  int
	credit int64
}

func newReader() *reader {
	r := new(reader)
	r.dec = msgpack.NewDecoder(&r.src)
	return r
}

func (r *reader) reset(data []byte) {
	r.src.Reset(data)
	r.data, r.depth, r.credit = data, 0, creditPerByte*int64(len(data))
}

func (r *reader) remaining() int { return r.src.Len() }

// peek returns the next byte. At the end it returns the one code that msgpack never uses.
func (r *reader) peek() byte {
	if r.remaining() == 0 {
		return 0xc1
	}
	return r.data[len(r.data)-r.remaining()]
}

func (r *reader) skip(code byte) bool {
	if r.peek() != code {
		return false
	}
	r.take(1)
	return true
}

func (r *reader) skipNil() bool   { return r.skip(msgpcode.Nil) }
func (r *reader) skipFalse() bool { return r.skip(msgpcode.False) }

// take returns the next n bytes of the input itself, which must have them.
func (r *reader) take(n int) []byte {
	rest := r.data[len(r.data)-r.remaining():]
	r.src.Reset(rest[n:])
	return rest[:n:n]
}

// reserve returns how many of n declared elements may be allocated before they are read. The
// credit is shared by the whole input, or nested lengths could each claim all of it.
func (r *reader) reserve(n int, size uintptr) int {
	each := max(int64(size), 1)
	granted := min(int64(n), r.credit/each)
	r.credit -= granted * each
	return int(granted)
}

// length checks a declared number of bytes or elements against what is left of the input.
func (r *reader) length(n int, err error) (int, error) {
	if err != nil || n < 0 || n > r.remaining() {
		return 0, errMalformed
	}
	return n, nil
}

func (r *reader) arrayLen() (int, error) { return r.length(r.dec.DecodeArrayLen()) }

func (r *reader) mapLen() (int, error) {
	if msgpcode.IsExt(r.peek()) {
		return 0, errMalformed // DecodeMapLen would skip the extension's header
	}
	return r.length(r.dec.DecodeMapLen())
}

func (r *reader) expectArray(want int) error {
	if n, err := r.arrayLen(); err != nil || n != want {
		return errMalformed
	}
	return nil
}

// bytes returns a part of the input, not a copy.
func (r *reader) bytes() ([]byte, error) {
	if !msgpcode.IsBin(r.peek()) {
		return nil, errMalformed
	}
	n, err := r.length(r.dec.DecodeBytesLen())
	return r.take(n), err
}

func (r *reader) string() (string, error) {
	if !msgpcode.IsString(r.peek()) {
		return "", errMalformed
	}
	n, err := r.length(r.dec.DecodeBytesLen())
	return string(r.take(n)), err
}

func (r *reader) bool() (bool, error) {
	switch {
	case r.skip(msgpcode.True):
		return true, nil
	case r.skipFalse():
		return false, nil
	}
	return false, errMalformed
}

// integer returns the bits of a 64-bit integer, and whether it is below zero.
func (r *reader) integer() (bits uint64, negative bool, err error) {
	code := r.peek()
	bits, err = r.dec.DecodeUint64()
	if err != nil || code == msgpcode.Nil {
		return 0, false, errMalformed
	}
	return bits, code != msgpcode.Uint64 && bits > math.MaxInt64, nil
}

func (r *reader) float32() (float32, error) {
	code := r.peek()
	f, err := r.dec.DecodeFloat32()
	if err != nil || code != msgpcode.Float {
		return 0, errMalformed
	}
	return f, nil
}

func (r *reader) float64() (float64, error) {
	code := r.peek()
	f, err := r.dec.DecodeFloat64()
	if err != nil || code != msgpcode.Double {
		return 0, errMalformed
	}
	return f, nil
}
