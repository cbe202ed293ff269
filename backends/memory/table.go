package memory

import (
	"iter"
	"time"
)

// table holds a cache's entries under one eviction policy. To all of its methods, an expired entry is absent.
// Every ttl is positive.
//
// It reports each change while no other can be made to that key, which is what keeps events in order.
type table[K comparable, V any] interface {
	// get is an access, and peek is not. written is known only if the Config tracks age.
	get(key K) (V, bool)
	peek(key K) (value V, written instant, ok bool)
	set(key K, value V, ttl time.Duration) (old V, replaced bool)
	renew(key K, ttl time.Duration) bool
	delete(key K) (V, bool)
	clear()
	all() iter.Seq2[K, V]
	len() int
	// cleanUp does the evictions and expiries that are due.
	cleanUp()
	// await returns once the changes to key that have been reported can be seen.
	await(key K)
	// close ends background work. It may be called again.
	close()
}

// reporter takes a table's changes. It never blocks, and runs none of the user's code.
type reporter[K comparable, V any] struct {
	counters *counters
	events   *queue[K, V]
}

func (r reporter[K, V]) wants(kinds EventKind) bool {
	return r.events != nil && r.events.kinds&kinds != 0
}

func (r reporter[K, V]) written(key K, value, old V, replaced bool) {
	kind := Created
	if replaced {
		kind = Updated
	}
	if r.wants(kind) {
		r.events.push(Event[K, V]{Kind: kind, Key: key, Old: old, New: value})
	}
}

func (r reporter[K, V]) removed(kind EventKind, key K, old V) {
	switch kind {
	case Evicted:
		r.counters.evictions.Add(1)
	case Expired:
		r.counters.expirations.Add(1)
	}
	if r.wants(kind) {
		r.events.push(Event[K, V]{Kind: kind, Key: key, Old: old})
	}
}
