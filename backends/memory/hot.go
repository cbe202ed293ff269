package memory

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

// hotSet answers reads of an adaptiveTable's busiest keys without otter, where every hit also updates the
// eviction policy. A key is in the set only while otter has the same value, since both change under the key's bucket lock.
//
// The policy is told of one read of each hot key per round. A round lasts for a small share of the writes that would
// replace all entries. More reads would add nothing: the policy counts only to 15, and evicts only after a write.
type hotSet[K comparable, V any] struct {
	index *index[K, V]
	round atomic.Int32
	// Every hit reads the fields above, so those that writes change are on another cache line.
	_ [56]byte
	// left is how many more calls of advance end the round.
	left atomic.Int64

	mu sync.Mutex
	// ring is the head of a circular list. ring.next is the oldest member.
	ring node[K, V]
}

const (
	// A read adds its key to the set with a chance of 1 in hotOdds, or 1 in hotOdds² once the set has maxHot keys.
	hotOdds = 32
	maxHot  = 16 << 10
	// A round lasts for one call of advance per roundsPerTurnover entries in the table.
	roundsPerTurnover = 128
)

func newHotSet[K comparable, V any]() *hotSet[K, V] {
	h := &hotSet[K, V]{index: newIndex[K, V](sparse)}
	h.ring.prev, h.ring.next = &h.ring, &h.ring
	return h
}

// markRead reports whether n was already read in this round. If not, the caller must read through otter.
func (h *hotSet[K, V]) markRead(n *node[K, V]) bool {
	round := h.round.Load()
	return atomic.LoadInt32(&n.place) == round || atomic.SwapInt32(&n.place, round) == round
}

// advance counts a write, or hotOdds reads of other keys, either of which ages the policy's counts of the hot keys.
func (h *hotSet[K, V]) advance(entries func() int) {
	if h.left.Add(-1) <= 0 {
		h.left.Store(int64(entries() / roundsPerTurnover))
		h.round.Add(1)
	}
}

func (h *hotSet[K, V]) admits() bool {
	if !h.mu.TryLock() {
		return false
	}
	defer h.mu.Unlock()
	return h.index.nodes < maxHot || rand.Uint32()%hotOdds == 0
}

// add is called with otter's bucket lock for the key held.
func (h *hotSet[K, V]) add(key K, value V, expires instant) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.index.find(key) != nil {
		return
	}
	if h.index.nodes == maxHot {
		h.removeLocked(h.ring.next)
	}
	n := &node[K, V]{hash: h.index.hash(key), key: key, value: value, expires: expires, place: h.round.Load()}
	n.linkBefore(&h.ring)
	h.index.add(n)
}

// drop is called with otter's bucket lock for the key held.
func (h *hotSet[K, V]) drop(key K) {
	if h.index.find(key) == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if n := h.index.find(key); n != nil {
		h.removeLocked(n)
	}
}

func (h *hotSet[K, V]) removeLocked(n *node[K, V]) {
	h.index.remove(n)
	n.unlink()
}
