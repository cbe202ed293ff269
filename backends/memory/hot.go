package memory

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

// hotSet answers reads of an adaptiveTable's busiest keys without otter, whose every hit is also work for its
// policy. A key is in it only while otter has the same value, since both change under the key's bucket lock.
//
// The policy hears of each such key once in a round, which lasts for a small share of the writes that would replace
// all entries. More would tell it nothing: it counts to 15, and has to choose only when something is written.
type hotSet[K comparable, V any] struct {
	index *index[K, V]
	round atomic.Int32
	// Every hit reads the fields above, so those that writes change are on another cache line.
	_ [56]byte
	// left is how many more steps the round has.
	left atomic.Int64

	mu sync.Mutex
	// ring is the head of a circular list. Its next joined first.
	ring node[K, V]
}

const (
	// A key joins the set on one in hotOdds of its reads, and on one in hotOdds of those if it has maxHot already.
	hotOdds = 32
	maxHot  = 16 << 10
	// roundsPerTurnover rounds have as many steps as the table has entries.
	roundsPerTurnover = 128
)

func newHotSet[K comparable, V any]() *hotSet[K, V] {
	h := &hotSet[K, V]{index: newIndex[K, V](sparse)}
	h.ring.prev, h.ring.next = &h.ring, &h.ring
	return h
}

// heard reports whether the policy has heard of n in this round. If not, the caller is to tell it.
func (h *hotSet[K, V]) heard(n *node[K, V]) bool {
	round := h.round.Load()
	return atomic.LoadInt32(&n.place) == round || atomic.SwapInt32(&n.place, round) == round
}

// advance counts a write, or hotOdds reads of other keys, which age what the policy knows of these.
func (h *hotSet[K, V]) advance(entries func() int) {
	if h.left.Add(-1) <= 0 {
		h.left.Store(int64(entries() / roundsPerTurnover))
		h.round.Add(1)
	}
}

func (h *hotSet[K, V]) hasRoom() bool {
	if !h.mu.TryLock() {
		return false
	}
	defer h.mu.Unlock()
	return h.index.nodes < maxHot || rand.Uint32()%hotOdds == 0
}

// add needs the key's bucket lock.
func (h *hotSet[K, V]) add(key K, value V, expires instant) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.index.find(key) != nil {
		return
	}
	if h.index.nodes == maxHot {
		h.remove(h.ring.next)
	}
	n := &node[K, V]{hash: h.index.hash(key), key: key, value: value, expires: expires, place: h.round.Load()}
	n.linkBefore(&h.ring)
	h.index.add(n)
}

// drop needs the key's bucket lock.
func (h *hotSet[K, V]) drop(key K) {
	if h.index.find(key) == nil {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if n := h.index.find(key); n != nil {
		h.remove(n)
	}
}

func (h *hotSet[K, V]) remove(n *node[K, V]) {
	h.index.remove(n)
	n.unlink()
}
