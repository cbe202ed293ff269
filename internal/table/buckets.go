package table

import (
	"math/bits"
	"math/rand/v2"
	"sync/atomic"
)

// buckets is a hash table with one writer at a time, whose readers take no lock. A node stays in its slot until it
// is removed, so a reader cannot miss it. One that finds its bucket full goes to the next that has room.
type buckets struct {
	list []bucket
	// spread is odd, and gives each resize an order of its own. Nodes are often removed in the order of their buckets,
	// and those that are left would otherwise crowd into one end of a smaller list.
	spread    uint32
	deadlines deadlines
}

// bucket fills a cache line.
type bucket struct {
	// tags has a byte for each slot: zero if that is empty, or else seven bits of its node's hash and a one. The top
	// byte counts the nodes that have gone past this bucket, and stays at 255 if it gets there.
	tags  atomic.Uint64
	slots [slotsPerBucket]atomic.Pointer[Node]
}

const (
	slotsPerBucket = 7
	bucketBytes    = 64
	// largeList is the buckets for about a megabyte of small entries.
	largeList = 1500

	lowBits   = 0x00_01010101010101
	highBits  = 0x00_80808080808080
	passedOne = 1 << 56
	passedMax = 255 << 56
)

// newBuckets has twice as many slots as there are nodes.
func newBuckets(count int) *buckets {
	n := 1 + int(int64(count)*2/slotsPerBucket)
	return &buckets{list: make([]bucket, n), spread: rand.Uint32() | 1, deadlines: newDeadlines(n)}
}

// suit reports whether the count fills at most seven tenths of the slots, and at least a quarter unless they are few.
func (b *buckets) suit(count int) bool {
	slots := len(b.list) * slotsPerBucket
	return int64(count)*10 <= int64(slots)*7 && (count >= slots/4 || len(b.list) <= 4)
}

func (b *buckets) bytes() int64 { return int64(len(b.list))*bucketBytes + int64(len(b.deadlines))*8 }

func (b *buckets) home(hash uint32) int {
	return int(uint64(hash*b.spread) * uint64(len(b.list)) >> 32)
}

func (b *buckets) after(i int) int {
	if i++; i < len(b.list) {
		return i
	}
	return 0
}

func tagOf(hash uint32) uint64 { return uint64(uint8(hash) | 0x80) }

// zeroBytes sets the high bit of each slot's byte that is zero, and rarely of a later one.
func zeroBytes(tags uint64) uint64 { return (tags - lowBits) &^ tags & highBits }

// Large reports whether the entries are too many for a processor's own caches, so that a Prefetch is worth its call.
func (t *Table) Large() bool { return len(t.buckets.Load().list) > largeList }

// Guess returns the first node that Find would try, if that is in the hash's own bucket, and otherwise any node or nil.
// Nineteen times in twenty it is the one, and a hit then needs no call.
func (t *Table) Guess(hash uint32) *Node {
	b := t.buckets.Load()
	bucket := &b.list[uint64(hash*b.spread)*uint64(len(b.list))>>32] // home and zeroBytes are written out, so that this inlines
	tags := bucket.tags.Load() ^ uint64(uint8(hash)|0x80)*lowBits
	return bucket.slots[uint(bits.TrailingZeros64((tags-lowBits)&^tags&highBits|1<<55))/8].Load()
}

// Find returns the node with this hash that is accepted, or nil. It may have expired.
func (t *Table) Find(hash uint32, accept func(*Node) bool) *Node {
	b := t.buckets.Load()
	for i, left := b.home(hash), len(b.list); left > 0; i, left = b.after(i), left-1 {
		bucket := &b.list[i]
		tags := bucket.tags.Load()
		for equal := zeroBytes(tags ^ tagOf(hash)*lowBits); equal != 0; equal &= equal - 1 {
			if n := bucket.slots[bits.TrailingZeros64(equal)/8].Load(); n != nil && accept(n) {
				return n
			}
		}
		if tags < passedOne {
			break
		}
	}
	return nil
}

// add takes a node whose key is absent. There is an empty slot.
func (b *buckets) add(n *Node) {
	for i := b.home(n.Hash); ; i = b.after(i) {
		bucket := &b.list[i]
		tags := bucket.tags.Load()
		if empty := ^tags & highBits; empty != 0 {
			slot := bits.TrailingZeros64(empty) / 8
			bucket.slots[slot].Store(n)
			bucket.tags.Store(tags | tagOf(n.Hash)<<(8*slot))
			b.deadlines.lower(i, n.Deadline())
			return
		}
		if tags < passedMax {
			bucket.tags.Store(tags + passedOne)
		}
	}
}

// locate takes a node that is there.
func (b *buckets) locate(n *Node) (i, slot int) {
	for i = b.home(n.Hash); ; i = b.after(i) {
		for equal := zeroBytes(b.list[i].tags.Load() ^ tagOf(n.Hash)*lowBits); equal != 0; equal &= equal - 1 {
			if slot = bits.TrailingZeros64(equal) / 8; b.list[i].slots[slot].Load() == n {
				return i, slot
			}
		}
	}
}

func (b *buckets) replace(old, next *Node) {
	i, slot := b.locate(old)
	b.list[i].slots[slot].Store(next)
	b.deadlines.lower(i, next.Deadline())
}

func (b *buckets) remove(n *Node) {
	at, slot := b.locate(n)
	b.list[at].tags.And(^(0xff << (8 * slot)))
	b.list[at].slots[slot].Store(nil)
	for i := b.home(n.Hash); i != at; i = b.after(i) {
		if tags := b.list[i].tags.Load(); tags < passedMax {
			b.list[i].tags.Store(tags - passedOne)
		}
	}
}

func (b *buckets) all(yield func(*Node) bool) { b.between(0, len(b.list), yield) }

func (b *buckets) between(from, to int, yield func(*Node) bool) {
	for i := from; i < to; i++ {
		for slot := range slotsPerBucket {
			if n := b.list[i].slots[slot].Load(); n != nil && !yield(n) {
				return
			}
		}
	}
}
