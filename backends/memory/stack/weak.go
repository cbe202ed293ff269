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
	// strong keeps a soft value alive. It is in the entry, so that it is freed when the inner store drops the entry.
	strong *atomic.Pointer[T]
}

// Weak keeps an entry only while something else points to its value. A nil value is never found.
func Weak[K comparable, T any](inner Store[K, Pointer[T]]) (Store[K, *T], error) {
	if inner == nil {
		return nil, errNoStore
	}
	return &weakStore[K, T]{inner: inner}, nil
}

// weakStore is the store of Weak and Soft.
type weakStore[K comparable, T any] struct {
	inner Store[K, Pointer[T]]
	soft  bool
	// lowMemory says that memory was short after the last collection.
	lowMemory atomic.Bool

	// mu keeps a purge from deleting what has been set anew.
	mu sync.Mutex
	// setsUntilPurge is how many sets may come before the next purge.
	setsUntilPurge int
}

// minPurgeInterval keeps a small store from being purged at every set.
const minPurgeInterval = 64

func (r *weakStore[K, T]) Get(key K) (*T, bool) {
	ref, _ := r.inner.Get(key)
	value := ref.pointer.Value()
	if ref.strong != nil && ref.strong.Load() == nil && !r.lowMemory.Load() {
		ref.strong.Store(value)
	}
	return value, value != nil
}

func (r *weakStore[K, T]) Set(key K, value *T) (*T, bool) {
	ref := Pointer[T]{pointer: weak.Make(value)}
	if r.soft {
		ref.strong = new(atomic.Pointer[T])
		if !r.lowMemory.Load() {
			ref.strong.Store(value)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.setsUntilPurge--
	if r.setsUntilPurge < 0 {
		r.purgeLocked()
	}
	old, _ := r.inner.Set(key, ref)
	return old.value()
}

func (r *weakStore[K, T]) Delete(key K) (*T, bool) {
	old, _ := r.inner.Delete(key)
	return old.value()
}

func (r *weakStore[K, T]) Clear() { r.inner.Clear() }

func (r *weakStore[K, T]) Len() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.purgeLocked()
}

func (r *weakStore[K, T]) All() iter.Seq2[K, *T] {
	return func(yield func(K, *T) bool) {
		for key, ref := range r.inner.All() {
			if value, ok := ref.value(); ok && !yield(key, value) {
				return
			}
		}
	}
}

// purgeLocked deletes the keys whose values have been collected, and counts the rest. It is due again after that many
// sets, so each pays a constant share of it.
func (r *weakStore[K, T]) purgeLocked() (alive int) {
	for key, ref := range r.inner.All() {
		if _, ok := ref.value(); ok {
			alive++
		} else {
			r.inner.Delete(key)
		}
	}
	r.setsUntilPurge = max(alive, minPurgeInterval)
	return alive
}

func (r Pointer[T]) value() (*T, bool) {
	value := r.pointer.Value()
	return value, value != nil
}
