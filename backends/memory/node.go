package memory

// node is an entry of an orderedTable or a hotSet. Readers may hold no lock, so a write makes a new one.
type node[K comparable, V any] struct {
	hash  uint64
	key   K
	value V
	// limit is the deadline that the write set. expires is earlier if the entry is left idle, and changes only in
	// a table that expires after access, whose readers lock.
	expires, limit, written instant

	prev, next *node[K, V]
	weight     uint32
	// place is its index among the deadlines, unless it never expires. In a hotSet it is the last round in which
	// the node was read.
	place int32
}

// unexpired reports whether n, which may be nil, has not expired. It reads the clock only if it has to.
func (n *node[K, V]) unexpired(clock *timeline) bool {
	return n != nil && (n.expires == never || clock.now() < n.expires)
}

func (n *node[K, V]) linkBefore(next *node[K, V]) {
	n.prev, n.next = next.prev, next
	n.prev.next, next.prev = n, n
}

func (n *node[K, V]) unlink() { n.prev.next, n.next.prev = n.next, n.prev }

// deadlines is a heap.Interface of the nodes that expire, the soonest first.
type deadlines[K comparable, V any] []*node[K, V]

func (d *deadlines[K, V]) Len() int           { return len(*d) }
func (d *deadlines[K, V]) Less(i, j int) bool { return (*d)[i].expires < (*d)[j].expires }

func (d *deadlines[K, V]) Swap(i, j int) {
	nodes := *d
	nodes[i], nodes[j] = nodes[j], nodes[i]
	nodes[i].place, nodes[j].place = int32(i), int32(j)
}

func (d *deadlines[K, V]) Push(x any) {
	n := x.(*node[K, V])
	n.place = int32(len(*d))
	*d = append(*d, n)
}

func (d *deadlines[K, V]) Pop() any {
	nodes, last := *d, len(*d)-1
	n := nodes[last]
	nodes[last], *d = nil, nodes[:last]
	return n
}
