// Package table holds the entries of an in-process cache, for package memory and for the L1 of package decorate. It
// finds them by hash without a lock, frees those that have expired, and evicts to keep its own bound and a shared Budget.
//
// It knows nothing of keys and values, and so has no type parameters: a program compiles it once. It imports nothing of
// this module.
package table

import (
	"context"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// Policy is a memory.Policy.
type Policy uint8

// Package memory describes these.
const (
	Adaptive Policy = iota
	LRU
	FIFO
)

// Change is a memory.EventKind.
type Change uint8

// Package memory describes these.
const (
	Created Change = 1 << iota
	Updated
	Removed
	Expired
	Evicted
)

// Unbounded is the Bound of a table that has none of its own.
const Unbounded = math.MaxInt64

// Config describes a Table.
type Config struct {
	Policy Policy
	// Bound is the most that the nodes may weigh.
	Bound int64
	// Budget may be nil.
	Budget *Budget
	Clock  Clock

	// These run under the table's lock, so they must neither block nor call the user's code. OnChange is called once
	// the change can be seen. old is nil for Created, and next is nil unless the change is Created or Updated.
	SameKey  func(a, b *Node) bool
	OnChange func(change Change, old, next *Node)
}

// Table is safe for concurrent use. Writes take one lock, and so do hits under LRU.
type Table struct {
	buckets atomic.Pointer[buckets]
	// lru is the policy, if that must be told of hits.
	lru    *lru
	config Config
	// Config keeps the fields above, which every hit reads, off the cache line of those that writes change.

	mu     sync.Mutex
	policy policy
	// order lists all nodes, unless the policy is Adaptive.
	order  *list
	weight int64
	// bytes is the sum of the nodes' Bytes.
	bytes int64

	// charged is what the Budget was last told, overhead included.
	count, charged         atomic.Int64
	evictions, expirations atomic.Uint64
	// hand is the slot that the Budget looks at next, and unhit how many nodes it has seen since one that had been hit.
	// The Budget's lock guards them.
	hand, unhit int
	stopTimer   func()
}

// New returns an empty Table, which must be closed.
func New(config Config) *Table {
	t := &Table{config: config}
	t.buckets.Store(newBuckets(0))
	switch {
	case config.Policy == FIFO || config.Bound == Unbounded && config.Budget == nil:
		p := &fifo{}
		t.policy, t.order = p, &p.list
	case config.Policy == LRU:
		t.lru = &lru{}
		t.policy, t.order = t.lru, &t.lru.list
	default:
		t.policy = newAdaptive()
	}
	t.stopTimer = every(time.Second, t.Expire)
	config.Budget.join(t)
	return t
}

// every calls fn at an interval until stop is called.
func every(interval time.Duration, fn func()) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var ticking sync.WaitGroup
	ticking.Go(func() {
		for tick := time.Tick(interval); ; fn() {
			select {
			case <-tick:
			case <-ctx.Done():
				return
			}
		}
	})
	return func() {
		cancel()
		ticking.Wait()
	}
}

// Close stops the freeing of expired nodes in the background, and leaves the Budget. It may be called again.
func (t *Table) Close() {
	t.stopTimer()
	t.config.Budget.leave(t)
}

// Use counts a hit on a node that Find has returned.
func (t *Table) Use(n *Node) {
	if n.state.Load()&(usesMask|recencyMask) != usesMask|recencyMask || t.lru != nil {
		t.use(n)
	}
}

func (t *Table) use(n *Node) {
	n.Touch()
	if t.lru != nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		if n.next != nil { // otherwise it is the newest, or has left
			t.lru.use(n)
		}
	}
}

// Nodes returns all nodes, those that have expired too.
func (t *Table) Nodes() []*Node {
	t.mu.Lock()
	defer t.mu.Unlock()
	nodes := make([]*Node, 0, t.count.Load())
	if t.order == nil {
		for n := range t.buckets.Load().all {
			nodes = append(nodes, n)
		}
		return nodes
	}
	for n := t.order.oldest; n != nil; n = n.next {
		nodes = append(nodes, n)
	}
	return nodes
}

// Len counts the nodes, those that have expired too.
func (t *Table) Len() int { return int(t.count.Load()) }

// Evictions counts the nodes that were Evicted.
func (t *Table) Evictions() uint64 { return t.evictions.Load() }

// Expirations counts the nodes that were Expired.
func (t *Table) Expirations() uint64 { return t.expirations.Load() }
