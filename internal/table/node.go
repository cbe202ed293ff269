package table

import (
	"math"
	"sync/atomic"
)

// Node is a table's part of an entry. It is the first field of a struct that also has the key and the value, so that a
// hit reads one allocation. It goes into one table, once.
type Node struct {
	// deadline is an Instant.
	deadline atomic.Int64
	// state has the fields that the constants below name. Hits change it without a lock.
	state atomic.Uint32
	// Hash, Weight and Bytes are set before the node is stored. Weight counts against its table's bound and is at
	// least 1, and Bytes counts against the Budget.
	Hash, Weight, Bytes uint32

	prev, next *Node
}

const (
	// usesMask counts hits, until it is full. The policy takes them off.
	usesMask = 0b1111
	// recencyMask is filled by a hit, and counted down by the Budget.
	recencyMask = 0b11 << 4
	recencyUnit = 1 << 4
	// The bits from markShift up belong to the policy.
	markShift = 6
)

// ClampWeight converts to a Weight or to Bytes.
func ClampWeight[N int | int64](weight N) uint32 {
	return uint32(min(max(int64(weight), 1), math.MaxUint32))
}

// start comes before the node is stored. One that is never hit outlasts one round of the Budget.
func (n *Node) start(deadline Instant) {
	n.deadline.Store(int64(deadline))
	n.state.Store(recencyUnit)
}

// Prefetch has the processor fetch the start of an entry while the caller reads the clock, which saves a tenth of a hit
// in a large table. A plain load would not do, since reading the clock waits for those.
func (n *Node) Prefetch() { prefetch(n) }

// Deadline returns when the node expires.
func (n *Node) Deadline() Instant { return Instant(n.deadline.Load()) }

// Extend puts the deadline off, if this one is later.
func (n *Node) Extend(deadline Instant) {
	for old := n.Deadline(); deadline > old && !n.deadline.CompareAndSwap(int64(old), int64(deadline)); {
		old = n.Deadline()
	}
}

func (n *Node) recency() uint32 { return n.state.Load() & recencyMask / recencyUnit }

// age lowers the node's recency.
func (n *Node) age() {
	if s := n.state.Load(); s&recencyMask != 0 {
		n.state.CompareAndSwap(s, s-recencyUnit)
	}
}

// Touch counts a hit. It does not write to a node that is hit often, so processors can share that node's cache line.
// Of two hits at one moment, it may count one.
func (n *Node) Touch() {
	if s := n.state.Load(); s&usesMask != usesMask {
		n.state.CompareAndSwap(s, (s+1)|recencyMask)
	} else if s&recencyMask != recencyMask {
		n.state.CompareAndSwap(s, s|recencyMask)
	}
}

func (n *Node) uses() uint32 { return n.state.Load() & usesMask }
func (n *Node) mark() uint32 { return n.state.Load() >> markShift }

// set changes the policy's fields. It may overwrite the count of a hit at the same moment.
func (n *Node) set(uses, mark uint32) {
	n.state.Store(n.state.Load()&recencyMask | uses | mark<<markShift)
}

// list is a queue of nodes. Its zero value is empty.
type list struct {
	oldest, newest *Node
	weight         int64
}

func (l *list) push(n *Node) { l.link(n, l.newest, nil) }

// replace gives next the place of old.
func (l *list) replace(old, next *Node) {
	l.link(next, old, old.next)
	l.remove(old)
}

func (l *list) link(n, prev, next *Node) {
	n.prev, n.next = prev, next
	*l.after(prev), *l.before(next) = n, n
	l.weight += int64(n.Weight)
}

// remove clears the links of n, or whoever still holds n would keep other entries from being collected.
func (l *list) remove(n *Node) {
	*l.after(n.prev), *l.before(n.next) = n.next, n.prev
	n.prev, n.next = nil, nil
	l.weight -= int64(n.Weight)
}

// after and before return the link from n, where nil stands for the list's two ends.
func (l *list) after(n *Node) **Node {
	if n == nil {
		return &l.oldest
	}
	return &n.next
}

func (l *list) before(n *Node) **Node {
	if n == nil {
		return &l.newest
	}
	return &n.prev
}
