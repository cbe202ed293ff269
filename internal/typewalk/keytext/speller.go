package keytext

import (
	"context"
	"strings"
	"sync"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// Speller gives the IDs of one key without allocating, as a hit in memory needs them.
type Speller[A any] struct {
	keyspec.Encoder[A]
	// buffers holds a *[]byte for each ID that shortcuts cannot write. Encoders are func values, whose
	// arguments must be on the heap.
	buffers *sync.Pool
}

// NewSpeller returns the Speller of a key.
func NewSpeller[A any](e keyspec.Encoder[A]) Speller[A] {
	return Speller[A]{e, &sync.Pool{New: func() any { return new(make([]byte, 0, 256)) }}}
}

// Room holds one ID, on its caller's stack if that can be.
type Room struct {
	bytes  [80]byte // no more than maxReadable
	buffer *[]byte
	from   *sync.Pool
}

// maxBuffer is the largest buffer that is used again.
const maxBuffer = 16 << 10

// Spell returns a's ID as a view of room. Its caller frees that unless there is an error, and must not keep the
// view, nor let anything on the heap point to it.
func (s *Speller[A]) Spell(ctx context.Context, room *Room, a *A) (string, error) {
	if done, written := runShortcuts(s.Shortcuts, room.bytes[:], unsafe.Pointer(a)); done == len(s.Shortcuts) && written > 0 {
		return unsafe.String((*byte)(noescape(unsafe.Pointer(&room.bytes))), written-1), nil
	}
	room.buffer, room.from = s.buffers.Get().(*[]byte), s.buffers
	id, err := s.AppendID(ctx, *room.buffer, *a)
	if cap(id) > cap(*room.buffer) && cap(id) <= maxBuffer {
		*room.buffer = id[:0]
	}
	if err != nil {
		room.Free()
		return "", err
	}
	return View(id), nil
}

// ID returns a's ID to keep.
func (s *Speller[A]) ID(ctx context.Context, a A) (string, error) {
	var room Room
	defer room.Free()
	id, err := s.Spell(ctx, &room, &a)
	return strings.Clone(id), err
}

// Free ends the use of the ID. It may be called again.
func (r *Room) Free() {
	if r.buffer != nil {
		r.from.Put(r.buffer)
		r.buffer = nil
	}
}

// Stripe is a hash of where the room is. Two goroutines have different stacks, so they will rarely share one.
func (r *Room) Stripe() uint8 {
	return uint8(uint64(uintptr(unsafe.Pointer(r))) * 0x9E3779B97F4A7C15 >> 56)
}
