package stack

import (
	"container/list"
	"fmt"
	"sync"
)

// LRU keeps at most size keys in inner, which must be empty. It deletes the one that was read or set longest ago.
func LRU[K comparable, V any](inner Store[K, V], size int) (Store[K, V], error) {
	return newBounded(inner, size, true)
}

// FIFO keeps at most size keys in inner, which must be empty. It deletes the one that was created first.
func FIFO[K comparable, V any](inner Store[K, V], size int) (Store[K, V], error) {
	return newBounded(inner, size, false)
}

// bounded keeps the order of keys. A key that the inner store has lost stays listed until it is next asked for.
type bounded[K comparable, V any] struct {
	Store[K, V]
	size      int
	moveOnUse bool

	mu sync.Mutex
	// order holds *K, the next to be evicted first.
	order  list.List
	places map[K]*list.Element
}

func newBounded[K comparable, V any](inner Store[K, V], size int, moveOnUse bool) (Store[K, V], error) {
	switch {
	case inner == nil:
		return nil, errNoStore
	case size <= 0:
		return nil, fmt.Errorf("stack: the size is %d; it must be positive", size)
	case inner.Len() > 0:
		return nil, fmt.Errorf("stack: the store to bound has %d entries of unknown order; wrap it while it is empty", inner.Len())
	}
	return &bounded[K, V]{Store: inner, size: size, moveOnUse: moveOnUse, places: map[K]*list.Element{}}, nil
}

func (b *bounded[K, V]) Get(key K) (V, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	value, ok := b.Store.Get(key)
	if !ok {
		b.forgetLocked(key)
	} else if place := b.places[key]; place != nil && b.moveOnUse {
		b.order.MoveToBack(place)
	}
	return value, ok
}

func (b *bounded[K, V]) Set(key K, value V) (old V, replaced bool) {
	if !findable(key) {
		return old, false
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	// Evict first, so that a bounded inner store does not evict as well.
	place := b.places[key]
	if place == nil {
		if len(b.places) == b.size {
			first := *b.order.Front().Value.(*K)
			b.forgetLocked(first)
			b.Store.Delete(first)
		}
		place = b.order.PushBack(&key)
		b.places[key] = place
	}
	old, replaced = b.Store.Set(key, value)
	if b.moveOnUse || !replaced {
		b.order.MoveToBack(place)
	}
	return old, replaced
}

func (b *bounded[K, V]) Delete(key K) (V, bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.forgetLocked(key)
	return b.Store.Delete(key)
}

func (b *bounded[K, V]) Clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.order.Init()
	clear(b.places)
	b.Store.Clear()
}

func (b *bounded[K, V]) forgetLocked(key K) {
	if place := b.places[key]; place != nil {
		b.order.Remove(place)
		delete(b.places, key)
	}
}
