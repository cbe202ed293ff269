package keytext

import (
	"context"
	"strings"
	"sync"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Encoder gives the IDs of one key without allocating, as a hit in memory needs them.
type Encoder[A any] struct {
	keyspec.Encoder[A]
	// buffers holds a *[]byte for each ID that shortcuts cannot write. Encoders are func values, whose
	// arguments must be on the heap.
	buffers *sync.Pool
}

// NewEncoder returns the Encoder of a key.
func NewEncoder[A any](e keyspec.Encoder[A]) Encoder[A] {
	return Encoder[A]{e, &sync.Pool{New: func() any { return new(make([]byte, 0, 256)) }}}
}

// Buffer holds one ID, on its caller's stack if that can be.
type Buffer struct {
	bytes  [80]byte // no more than maxReadable
	buffer *[]byte
	from   *sync.Pool
}

// maxBuffer is the largest buffer that is used again.
const maxBuffer = 16 << 10

// Encode returns a's ID as a view of buf. Its caller frees that unless there is an error, and must not keep the
// view, nor let anything on the heap point to it.
func (s *Encoder[A]) Encode(ctx context.Context, buf *Buffer, a *A) (string, error) {
	if done, written := runShortcuts(s.Shortcuts, buf.bytes[:], unsafe.Pointer(a)); done == len(s.Shortcuts) && written > 0 {
		return unsafe.String((*byte)(noescape(unsafe.Pointer(&buf.bytes))), written-1), nil
	}
	buf.buffer, buf.from = s.buffers.Get().(*[]byte), s.buffers
	id, err := s.AppendID(ctx, *buf.buffer, *a)
	if cap(id) > cap(*buf.buffer) && cap(id) <= maxBuffer {
		*buf.buffer = id[:0]
	}
	if err != nil {
		buf.Free()
		return "", err
	}
	return View(id), nil
}

// ID returns a's ID to keep.
func (s *Encoder[A]) ID(ctx context.Context, a A) (string, error) {
	var buf Buffer
	defer buf.Free()
	id, err := s.Encode(ctx, &buf, &a)
	return strings.Clone(id), err
}

// Free ends the use of the ID. It may be called again.
func (r *Buffer) Free() {
	if r.buffer != nil {
		r.from.Put(r.buffer)
		r.buffer = nil
	}
}

// Stripe is a hash of where the buf is. Two goroutines have different stacks, so they will rarely share one.
func (r *Buffer) Stripe() uint8 {
	return uint8(uint64(uintptr(unsafe.Pointer(r))) * 0x9E3779B97F4A7C15 >> 56)
}
