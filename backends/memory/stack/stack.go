// Package stack builds an in-process store from decorators that each add one behaviour to a [Store]. Start with
// [Map], a memory.Cache or a store of your own, and wrap it in any order. Once a store is wrapped, use only the
// wrapper. Nothing here starts a goroutine or needs closing.
//
// Of this module it imports only package memory, for its Clock.
package stack

import (
	"errors"
	"iter"
	"maps"
	"sync"
)

// Store maps keys to values, and may lose entries at any time. It must be safe for concurrent use.
type Store[K comparable, V any] interface {
	// Get returns the key's value, and counts as a use of it.
	Get(key K) (V, bool)
	// Set stores a value, and returns the one it replaced.
	Set(key K, value V) (old V, replaced bool)
	// Delete removes the key, and returns the value it had.
	Delete(key K) (V, bool)
	// Clear deletes every key.
	Clear()
	// Len returns the number of entries.
	Len() int
	// All yields the entries in no stated order, without counting as a use. The loop may call the store.
	All() iter.Seq2[K, V]
}

var errNoStore = errors.New("stack: the store to wrap is nil; start with stack.Map")

// Map returns a store that keeps everything, except under a key that does not equal itself, such as a NaN.
func Map[K comparable, V any]() Store[K, V] { return &mapStore[K, V]{entries: map[K]V{}} }

type mapStore[K comparable, V any] struct {
	mu      sync.RWMutex
	entries map[K]V
}

func (m *mapStore[K, V]) Get(key K) (V, bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	value, ok := m.entries[key]
	return value, ok
}

func (m *mapStore[K, V]) Set(key K, value V) (V, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	old, replaced := m.entries[key]
	if findable(key) {
		m.entries[key] = value
	}
	return old, replaced
}

func (m *mapStore[K, V]) Delete(key K) (V, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	value, ok := m.entries[key]
	delete(m.entries, key)
	return value, ok
}

func (m *mapStore[K, V]) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.entries = map[K]V{}
}

func (m *mapStore[K, V]) Len() int {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.entries)
}

func (m *mapStore[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		m.mu.RLock()
		entries := maps.Clone(m.entries)
		m.mu.RUnlock()
		maps.All(entries)(yield)
	}
}

// findable reports whether a lookup could find key again. A NaN could not, so its entry would never be freed.
func findable[K comparable](key K) bool {
	same := key
	return key == same
}
