package values

import (
	"math"
	"reflect"
	"sync"
	"unsafe"
)

// A Copier copies and measures values of type T. It is safe for concurrent use.
type Copier[T any] struct {
	root *shape
	all  *shapes
	// clones says that T is a pointer with a Clone method, which can be called without reflection.
	clones bool
	// A pointer passed to a closure escapes. Working in a pooled frame keeps the argument of Copy,
	// Measure and Footprint from being allocated on every call.
	frames sync.Pool
}

type cloner[T any] interface{ Clone() T }

type frame[T any] struct {
	value T
	meter meter
	heap  heapCount
}

// NewCopier compiles the Copier of T. Every type has one.
func NewCopier[T any]() *Copier[T] { return newCopier[T](false) }

// NewCompactingCopier is NewCopier for copies that hold no more than Measure counts. It copies strings too, since a
// short one that was cut from a long one keeps all of that in memory. A Clone method or protobuf may still share them.
func NewCompactingCopier[T any]() *Copier[T] { return newCopier[T](true) }

func newCopier[T any](copiesStrings bool) *Copier[T] {
	compiled := &shapes{copiesStrings: copiesStrings, known: map[reflect.Type]*shape{}}
	c := &Copier[T]{root: compiled.of(reflect.TypeFor[T]()), all: compiled}
	_, c.clones = any(*new(T)).(cloner[T])
	c.clones = c.clones && reflect.TypeFor[T]().Kind() == reflect.Pointer
	c.frames.New = func() any { return new(frame[T]) }
	return c
}

// Flat reports whether assignment alone isolates a T: all that it refers to is immutable or opaque.
func (c *Copier[T]) Flat() bool {
	return c.root.flat
}

// Copy returns a value equal to v that shares nothing mutable with it, opaque values aside.
// Measure must have accepted v, because Copy does not look for cycles.
func (c *Copier[T]) Copy(v T) T {
	if c.root.flat || c.clones && isNil(unsafe.Pointer(&v)) {
		return v
	}
	if c.clones {
		return any(v).(cloner[T]).Clone()
	}
	f := c.frames.Get().(*frame[T])
	f.value = v
	c.root.detach(unsafe.Pointer(&f.value))
	v = f.value
	c.release(f)
	return v
}

// Measure estimates the bytes that v holds. What v reaches by two paths counts twice, as it would
// in a copy. The walk stops with ErrTooLarge as soon as the total passes limit, so limit bounds its
// time as well, and with ErrTooDeep past MaxDepth.
func (c *Copier[T]) Measure(v T, limit int) (int, error) {
	size := int(unsafe.Sizeof(v))
	if size > limit {
		return 0, ErrTooLarge
	}
	if c.root.inline {
		return size, nil
	}
	f := c.frames.Get().(*frame[T])
	f.value, f.meter = v, meter{left: limit - size}
	err := c.root.measure(&f.meter, unsafe.Pointer(&f.value))
	left := f.meter.left
	c.release(f)
	if err != nil {
		return 0, err
	}
	return limit - left, nil
}

// Footprint returns the bytes of heap that v refers to, without T's own size. Measure must have
// accepted v, or what it is a copy of. If a Clone method has given that copy a cycle, it returns the largest int.
//
// It takes v for the only owner of all that it reaches: a string constant counts, and what v reaches by
// two paths counts twice. It guesses at opaque values. It cannot see the rest of an array that a
// string or slice was cut from, or the room in a map that was made for more entries than it has.
func (c *Copier[T]) Footprint(v T) int {
	if c.root.heapless {
		return 0
	}
	if c.all.cloning.Load() {
		if _, err := c.Measure(v, math.MaxInt32); err != nil {
			return math.MaxInt
		}
	}
	f := c.frames.Get().(*frame[T])
	f.value = v
	c.root.footprint(&f.heap, unsafe.Pointer(&f.value))
	bytes := f.heap.bytes
	f.heap = heapCount{}
	c.release(f)
	return int(min(bytes, math.MaxInt))
}

func (c *Copier[T]) release(f *frame[T]) {
	var zero T
	f.value = zero
	c.frames.Put(f)
}
