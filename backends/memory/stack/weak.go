package stack

import (
	"iter"
	"sync"
	"sync/atomic"
	"weak"
)

// Pointer is what [Weak] and [Soft] keep in the store under them, in place of a *T.
type Pointer[T any] struct {
	pointer weak.Pointer[T]
	// hold keeps a soft value alive. It is in the entry, so that it goes when the inner store drops that.
	hold *atomic.Pointer[T]
}

// Weak keeps an entry only while something else points to its value. A nil value is never found.
func Weak[K comparable, T any](inner Store[K, Pointer[T]]) (Store[K, *T], error) {
	if inner == nil {
		return nil, errNoStore
	}
	return &referring[K, T]{inner: inner}, nil
}

// referring is the store of Weak and Soft.
type referring[K comparable, T any] struct {
	inner Store[K, Pointer[T]]
	soft  bool
	// pressed says that memory was short after the last collection.
	pressed atomic.Bool

	// mu keeps a purge from deleting what has been set anew.
	mu sync.Mutex
	// credit is how many sets may come before the next purge.
	credit int
}

// minCredit spares a small store a purge at every set.
const minCredit = 64

func (r *referring[K, T]) Get(key K) (*T, bool) {
	ref, _ := r.inner.Get(key)
	value := ref.pointer.Value()
	if ref.hold != nil && ref.hold.Load() == nil && !r.pressed.Load() {
		ref.hold.Store(value)
	}
	return value, value != nil
}

func (r *referring[K, T]) Set(key K, value *T) (*T, bool) {
	ref := Pointer[T]{pointer: weak.Make(value)}
	if r.soft {
		if ref.hold = new(atomic.Pointer[T]); !r.pressed.Load() {
			ref.hold.Store(value)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.credit--; r.credit < 0 {
		r.purge()
	}
	old, _ := r.inner.Set(key, ref)
	return old.value()
}

func (r *referring[K, T]) Delete(key K) (*T, bool) {
	old, _ := r.inner.Delete(key)
	return old.value()
}

func (r *referring[K, T]) Clear() { r.inner.Clear() }

func (r *referring[K, T]) Len() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.purge()
}

func (r *referring[K, T]) All() iter.Seq2[K, *T] {
	return func(yield func(K, *T) bool) {
		for key, ref := range r.inner.All() {
			if value, ok := ref.value(); ok && !yield(key, value) {
				return
			}
		}
	}
}

// purge deletes the keys whose values have been collected, and counts the rest. It is due again after that many
// sets, so each pays a constant share of it.
func (r *referring[K, T]) purge() (alive int) {
	for key, ref := range r.inner.All() {
		if _, ok := ref.value(); ok {
			alive++
		} else {
			r.inner.Delete(key)
		}
	}
	r.credit = max(alive, minCredit)
	return alive
}

func (r Pointer[T]) value() (*T, bool) {
	value := r.pointer.Value()
	return value, value != nil
}
