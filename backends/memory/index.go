package memory

import (
	"hash/maphash"
	"math/bits"
	"sync/atomic"
)

// index finds an orderedTable's nodes by key. It has one writer at a time, and readers take no lock.
//
// It probes linearly, and at least half of its slots are empty. A deletion leaves a tombstone and never moves a
// node, so a reader cannot miss one. A rebuild leaves the old slots as they were, for readers that still use them.
type index[K comparable, V any] struct {
	seed      maphash.Seed
	slots     atomic.Pointer[[]atomic.Pointer[node[K, V]]]
	tombstone *node[K, V]
	// Every hit reads the fields above, so those that writes change are on another cache line.
	_ [64]byte
	// used counts the nodes and the tombstones.
	nodes, used int
	spread      int
}

const minSlots = 16

// An index's spread is its least number of slots per used slot. A larger one costs memory, and saves probes on a hit.
const (
	dense  = 2
	sparse = 4
)

func newIndex[K comparable, V any](spread int) *index[K, V] {
	x := &index[K, V]{seed: maphash.MakeSeed(), tombstone: new(node[K, V]), spread: spread}
	x.slots.Store(new(make([]atomic.Pointer[node[K, V]], minSlots)))
	return x
}

func (x *index[K, V]) hash(key K) uint64 { return maphash.Comparable(x.seed, key) }

func (x *index[K, V]) find(key K) *node[K, V] {
	hash, slots := maphash.Comparable(x.seed, key), *x.slots.Load()
	for i := hash; ; i++ {
		n := slots[i&uint64(len(slots)-1)].Load()
		if n == nil || n.hash == hash && n != x.tombstone && n.key == key {
			return n
		}
	}
}

// add takes a node whose key is absent.
func (x *index[K, V]) add(n *node[K, V]) {
	if x.spread*(x.used+1) > len(*x.slots.Load()) {
		x.rebuild()
	}
	x.nodes++
	wasEmpty := x.place(*x.slots.Load(), n)
	if wasEmpty {
		x.used++
	}
}

// place reports whether it took a slot that was empty.
func (x *index[K, V]) place(slots []atomic.Pointer[node[K, V]], n *node[K, V]) bool {
	for i := n.hash; ; i++ {
		slot := &slots[i&uint64(len(slots)-1)]
		if was := slot.Load(); was == nil || was == x.tombstone {
			slot.Store(n)
			return was == nil
		}
	}
}

func (x *index[K, V]) replace(old, next *node[K, V]) {
	slots := *x.slots.Load()
	for i := old.hash; ; i++ {
		if slot := &slots[i&uint64(len(slots)-1)]; slot.Load() == old {
			slot.Store(next)
			return
		}
	}
}

func (x *index[K, V]) remove(n *node[K, V]) {
	x.replace(n, x.tombstone)
	x.nodes--
	if len(*x.slots.Load()) > 32*max(x.nodes, minSlots) {
		x.rebuild()
	}
}

// rebuild drops the tombstones, and leaves room for half as many nodes again.
func (x *index[K, V]) rebuild() {
	old := *x.slots.Load()
	slots := make([]atomic.Pointer[node[K, V]], max(1<<bits.Len(uint(3*x.spread*x.nodes/2)), minSlots))
	for i := range old {
		if n := old[i].Load(); n != nil && n != x.tombstone {
			x.place(slots, n)
		}
	}
	x.slots.Store(&slots)
	x.used = x.nodes
}
