package table

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
)

// Budget bounds the bytes of several tables together. A nil Budget is no bound.
//
// It chooses only the table that must give up a node; that table's policy chooses which. To choose, it runs the CLOCK
// algorithm over the nodes of all tables: it looks at each in turn and lowers its recency, which a hit fills again, and
// the table of a node that has none left loses one. So a table loses nodes in proportion to how many it has that go unused.
type Budget struct {
	limit int64
	used  atomic.Int64

	// mu is taken before a table's lock.
	mu     sync.Mutex
	tables []*Table
}

// maxSamples bounds the work for one eviction, when all nodes are in use. The least recent of those then counts.
const maxSamples = 16

// NewBudget returns a Budget of that many bytes.
func NewBudget(limit int64) *Budget { return &Budget{limit: limit} }

// Charge counts bytes that are held beside the nodes, or with a negative number, freed. The next Set makes room for them.
func (b *Budget) Charge(bytes int64) {
	if b != nil && bytes != 0 {
		b.used.Add(bytes)
	}
}

func (b *Budget) join(t *Table) {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.tables = append(b.tables, t)
	}
}

func (b *Budget) leave(t *Table) {
	if b != nil {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.tables = slices.DeleteFunc(b.tables, func(other *Table) bool { return other == t })
	}
}

func (b *Budget) holds(n *Node) bool { return b == nil || int64(n.Bytes) <= b.limit }

// reclaim evicts until the tables fit. The node that was just stored goes last.
func (b *Budget) reclaim(stored *Node) {
	if b == nil || b.used.Load() <= b.limit {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.used.Load() > b.limit {
		t := b.chooseLocked(stored)
		if t == nil {
			return
		}
		t.giveUpOne()
	}
}

// chooseLocked returns nil if all tables are empty.
func (b *Budget) chooseLocked(stored *Node) (chosen *Table) {
	var nodes int64
	for _, t := range b.tables {
		nodes += t.count.Load()
	}
	least := uint32(recencyMask + 2)
	for samples := 0; nodes > 0 && least > 0 && samples < maxSamples; samples++ {
		t, n := b.nextLocked(rand.Int64N(nodes))
		recency := uint32(recencyMask + 1)
		if n != nil && n != stored {
			recency = n.age()
		}
		if recency < least {
			chosen, least = t, recency
		}
	}
	return chosen
}

// nextLocked moves the hand of the table that has the i-th of all nodes. With a random i, the hands of all tables go
// round in the same time. There is no node if the table has just lost its last.
func (b *Budget) nextLocked(i int64) (t *Table, n *Node) {
	for _, t = range b.tables {
		if i -= t.count.Load(); i < 0 {
			break
		}
	}
	list := t.buckets.Load().list
	for left := len(list) * slotsPerBucket; n == nil && left > 0; left-- {
		if t.hand++; t.hand >= len(list)*slotsPerBucket {
			t.hand = 0
		}
		n = list[t.hand/slotsPerBucket].slots[t.hand%slotsPerBucket].Load()
	}
	return t, n
}

func (t *Table) giveUpOne() {
	t.mu.Lock()
	defer t.unlock()
	if t.count.Load() > 0 {
		n := t.policy.evict()
		t.forgetLocked(n, Evicted)
	}
}
