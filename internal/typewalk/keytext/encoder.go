package keytext

import (
	"context"
	"sync"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Encoder gives the IDs of one key, and packs them without allocating.
type Encoder[A any] struct {
	Packer
	appendID func(ctx context.Context, dst []byte, a A) ([]byte, error)
	// buffers holds a *[]byte for each ID that is being written. appendID is a func value, so its buffer must be on the heap.
	buffers sync.Pool
}

// NewEncoder returns the Encoder of a key.
func NewEncoder[A any](e keyspec.Encoder[A]) *Encoder[A] {
	return &Encoder[A]{Packer: newPacker(e.Leaves, e.Indirect), appendID: e.AppendID, buffers: sync.Pool{New: newBuffer}}
}

func newBuffer() any { return new(make([]byte, 0, 256)) }

// maxBuffer is the largest buffer that goes back to the pool.
const maxBuffer = 16 << 10

// PackValues packs a's ID into a key that is zero, without writing it. If it cannot, PackText must.
func (e *Encoder[A]) PackValues(key *Packed, a *A) bool { return e.packValues(key, unsafe.Pointer(a)) }

// PackText packs a's ID. Unless there is an error, the caller must free the key, and keep nothing of it.
func (e *Encoder[A]) PackText(ctx context.Context, key *Packed, a A) error {
	buf, id, err := e.write(ctx, a)
	if err == nil && !e.packText(key, View(id)) {
		key.Long, key.pooled = View(id), buf
		return nil
	}
	e.buffers.Put(buf)
	return err
}

// Free ends the use of a key.
func (e *Encoder[A]) Free(key *Packed) {
	if key.pooled != nil {
		e.buffers.Put(key.pooled)
	}
}

// IDOf returns a's ID.
func (e *Encoder[A]) IDOf(ctx context.Context, a A) (string, error) {
	buf, id, err := e.write(ctx, a)
	defer e.buffers.Put(buf)
	return string(id), err
}

// write returns the ID in a buffer from the pool.
func (e *Encoder[A]) write(ctx context.Context, a A) (buf *[]byte, id []byte, err error) {
	buf = e.buffers.Get().(*[]byte)
	id, err = e.appendID(ctx, *buf, a)
	if cap(id) > cap(*buf) && cap(id) <= maxBuffer {
		*buf = id[:0]
	}
	return buf, id, err
}
