package table

// policy chooses the nodes that a table evicts. It is called under the table's lock.
//
// It is not told of a bound, since under a Budget a table has none of its own: the table is full whenever evict is called.
type policy interface {
	// add takes the node of a key that had none, and replace a new node of a key that had one.
	add(n *Node)
	replace(old, next *Node)
	// remove takes a node that was deleted or has expired.
	remove(n *Node)
	// evict removes a node and returns it. There is at least one.
	evict() *Node
	// bytes returns the memory that the policy holds beside the nodes.
	bytes() int64
}

// fifo evicts the key that was created first.
type fifo struct{ list }

func (f *fifo) add(n *Node)  { f.push(n) }
func (f *fifo) bytes() int64 { return 0 }

func (f *fifo) evict() *Node {
	n := f.oldest
	f.remove(n)
	return n
}

// lru evicts the key that was used longest ago. It must be told of each hit.
type lru struct{ fifo }

func (l *lru) replace(old, next *Node) {
	l.remove(old)
	l.push(next)
}

func (l *lru) use(n *Node) { l.replace(n, n) }
