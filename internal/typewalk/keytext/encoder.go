package keytext

import (
	"context"
	"strings"
	"sync"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Encoder gives the IDs of one key without allocating, for hits in memory.
type Encoder[A any] struct {
	keyspec.Encoder[A]
	// buffers holds a *[]byte for each ID that the fast path cannot write. AppendID is a func value, so the
	// buffer that it is given must be on the heap.
	buffers *sync.Pool
}

// NewEncoder returns the Encoder of a key.
func NewEncoder[A any](e keyspec.Encoder[A]) Encoder[A] {
	return Encoder[A]{e, &sync.Pool{New: func() any { return new(make([]byte, 0, 256)) }}}
}

// Buffer holds one ID, on its caller's stack if possible.
type Buffer struct {
	bytes  [80]byte // no more than maxReadable, so that what fits needs no hashing
	pooled *[]byte
	pool   *sync.Pool
}

// maxBuffer is the largest buffer that goes back to the pool.
const maxBuffer = 16 << 10

// Encode returns a's ID as a view of buf. Unless there is an error, the caller must free buf. It must not keep the
// view, nor let anything on the heap point to it.
func (e *Encoder[A]) Encode(ctx context.Context, buf *Buffer, a *A) (string, error) {
	if done, written := runFastPath(e.FastPath, buf.bytes[:], unsafe.Pointer(a)); done == len(e.FastPath) && written > 0 {
		return unsafe.String((*byte)(noescape(unsafe.Pointer(&buf.bytes))), written-1), nil
	}
	buf.pooled, buf.pool = e.buffers.Get().(*[]byte), e.buffers
	id, err := e.AppendID(ctx, *buf.pooled, *a)
	if cap(id) > cap(*buf.pooled) && cap(id) <= maxBuffer {
		*buf.pooled = id[:0]
	}
	if err != nil {
		buf.Free()
		return "", err
	}
	return View(id), nil
}

// ID returns a's ID as a string that the caller may keep.
func (e *Encoder[A]) ID(ctx context.Context, a A) (string, error) {
	var buf Buffer
	defer buf.Free()
	id, err := e.Encode(ctx, &buf, &a)
	return strings.Clone(id), err
}

// Free ends the use of the ID. It may be called again.
func (b *Buffer) Free() {
	if b.pooled != nil {
		b.pool.Put(b.pooled)
		b.pooled = nil
	}
}

// Stripe is a hash of b's address. Two goroutines have different stacks, so they will rarely share one.
func (b *Buffer) Stripe() uint8 {
	return uint8(uint64(uintptr(unsafe.Pointer(b))) * 0x9E3779B97F4A7C15 >> 56)
}
