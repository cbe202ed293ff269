package table

import "slices"

// deadlines finds expired nodes, and takes no room in them. It is a binary tree whose root is at 1. Each leaf is no
// later than the deadlines in its buckets, and each other place is the earlier of its children. So removing a node, or
// putting its deadline off, needs no change here: the leaf is corrected when its time has come.
type deadlines []Instant

const bucketsPerLeaf = 2

func newDeadlines(buckets int) deadlines {
	leaves := (buckets + bucketsPerLeaf - 1) / bucketsPerLeaf
	return slices.Repeat(deadlines{Never}, 2*leaves)
}

// lower notes a deadline in a bucket.
func (d deadlines) lower(bucket int, deadline Instant) {
	for i := len(d)/2 + bucket/bucketsPerLeaf; i > 0 && deadline < d[i]; i /= 2 {
		d[i] = deadline
	}
}

// nextExpired looks at the buckets of the earliest leaf, if that is due. It returns a node there that has expired, or
// else corrects the leaf.
func (b *buckets) nextExpired(now Instant) (expired *Node, due bool) {
	d, i := b.deadlines, 1
	if now < d[i] {
		return nil, false
	}
	for i < len(d)/2 {
		if i *= 2; d[i+1] < d[i] {
			i++
		}
	}
	first, earliest := (i-len(d)/2)*bucketsPerLeaf, Never
	b.between(first, min(first+bucketsPerLeaf, len(b.list)), func(n *Node) bool {
		deadline := n.Deadline()
		if earliest = min(earliest, deadline); now >= deadline {
			expired = n
		}
		return expired == nil
	})
	if expired != nil {
		return expired, true
	}
	for d[i] = earliest; i > 1; i /= 2 {
		d[i/2] = min(d[i], d[i^1])
	}
	return nil, true
}
