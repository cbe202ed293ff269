package table

import (
	"math"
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
//
// A node that has ever been hit lasts many more rounds than one that has not, as long as its table still has hits. So a
// scan of one table does not empty another, and an idle table still gives way soon.
type Budget struct {
	limit int64
	used  atomic.Int64

	// mu is taken before a table's lock.
	mu     sync.Mutex
	tables []*Table
}

const (
	// maxSamples bounds the work for one eviction, when all nodes are in use. The least recent of those then counts.
	maxSamples = 16
	// A node has the recency justHit until the hand passes it, and then onceHit, for onceHitRounds on average. Its table
	// counts as idle once the hand has passed idleAfter nodes in a row of which none was justHit.
	justHit, onceHit = 3, 2
	onceHitRounds    = 64
	idleAfter        = 512
)

// NewBudget returns a Budget of that many bytes.
func NewBudget(limit int64) *Budget { return &Budget{limit: limit} }

// Charge counts bytes that are held beside the nodes, or with a negative number, freed. The next Set or Reclaim
// makes room for them.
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

// holds is false for a node that would leave little room for any other.
func (b *Budget) holds(n *Node) bool {
	return b == nil || int64(n.Bytes) <= b.limit/2 && n.Bytes < math.MaxUint32
}

// Reclaim evicts until the tables fit. The node that was just stored, if any, goes last.
func (b *Budget) Reclaim(stored *Node) {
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
	var nodes, bytes int64
	for _, t := range b.tables {
		nodes, bytes = nodes+t.nodes(), bytes+t.chargedBytes()
	}
	least := uint32(justHit + 2)
	for samples := 0; nodes > 0 && least > 0 && samples < maxSamples; samples++ {
		t, recency := b.drawLocked(nodes, (*Table).nodes), uint32(justHit+1)
		if n := t.nextNode(); n != nil && n != stored {
			recency = t.pass(n)
		}
		if recency < least {
			chosen, least = t, recency
		}
	}
	if bytes > 0 && least >= onceHit { // the samples may have missed a few large nodes that nobody reads
		t := b.drawLocked(bytes, (*Table).chargedBytes)
		if n := t.nextNode(); n != nil && n != stored && n.recency() < onceHit {
			return t
		}
	}
	return chosen
}

// pass returns the recency of the node under the hand, and ages it.
func (t *Table) pass(n *Node) uint32 {
	recency := n.recency()
	if t.unhit++; recency == justHit {
		t.unhit = 0
	}
	t.unhit = min(t.unhit, idleAfter)
	if recency != onceHit || t.unhit == idleAfter || rand.N(onceHitRounds) == 0 {
		n.age()
	}
	return recency
}

// drawLocked picks a table at random, in proportion to its part of the total. Drawn by their nodes, the hands of all tables
// go round in the same time.
func (b *Budget) drawLocked(total int64, part func(*Table) int64) (t *Table) {
	i := rand.Int64N(total)
	for _, t = range b.tables {
		if i -= part(t); i < 0 {
			break
		}
	}
	return t
}

func (t *Table) nodes() int64        { return t.count.Load() }
func (t *Table) chargedBytes() int64 { return t.charged.Load() }

// nextNode moves the hand. There is no node if the table has just lost its last.
func (t *Table) nextNode() (n *Node) {
	list := t.buckets.Load().list
	for left := len(list) * slotsPerBucket; n == nil && left > 0; left-- {
		if t.hand++; t.hand >= len(list)*slotsPerBucket {
			t.hand = 0
		}
		n = list[t.hand/slotsPerBucket].slots[t.hand%slotsPerBucket].Load()
	}
	return n
}

func (t *Table) giveUpOne() {
	now := t.config.Clock.Now()
	t.mu.Lock()
	defer t.unlock()
	if t.count.Load() > 0 {
		t.makeRoomLocked(now)
	}
}
