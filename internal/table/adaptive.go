package table

// adaptive keeps new keys in a window, and the rest in a main queue that a key enters only if its score (see score.go)
// beats that of a key there. So scans and loops pass through the window alone. Misses on keys that were just evicted
// show which of the two queues should be longer.
type adaptive struct {
	window, main list
	count        int
	// last was added or replaced last.
	last *Node
	// share is the part of the weight that the window should have.
	share float64
	// clock has a tick in its high half, and a fraction of one in its low half.
	clock uint64

	// These are empty until the first eviction.
	history history
	// ghosts has the keys that the window and the main queue evicted last: the low bits of a hash, above a seen tick.
	ghosts [][2]uint32
}

// A node's mark has, from the lowest bit: the tick when it was last seen to be used, its rank, and its queue.
const (
	seenBits, rankBits = 12, 13
	seenMask, rankMask = 1<<seenBits - 1, 1<<rankBits - 1
	queueShift         = seenBits + rankBits

	inWindow, inMain = 0, 1
)

const (
	// Each queue keeps enough to show what it is worth.
	minShare, maxShare = 0.005, 0.9
	// slack is how far the window may exceed its share before keys enter the main queue untested. Without it, every
	// small swing of the share would let one in.
	slack = 0.01
	// margin is by how much a key must beat another to take its place. It is the use that brought the key in, or each key
	// of a loop would evict one that is about to be used, less what the history loses of a score by rounding down.
	margin = 0.95
	// A half-life lasts for this many new keys per entry. It is long where a small window shows that popularity lasts,
	// and aging speeds up by agingByShare times the share, to a half-life of little more than one key per entry.
	slowestHalfLife, agingByShare = 16, 12
	// entriesPerGhost makes the ghosts show what either queue would gain from a further sixth of the table.
	entriesPerGhost = 6
	// The share moves in steps of one entry. These keep a tiny table from moving far for one miss, and a large one from
	// taking long to follow a change.
	minSteps, maxSteps = 100, 4000
	// maxLooks bounds the search of a queue for a node that has not been hit.
	maxLooks = 8
)

func newAdaptive() *adaptive { return &adaptive{share: minShare} }

func (a *adaptive) add(n *Node) {
	// The window is too long while the table grows, or once its share has fallen. Moving two nodes for one shortens it.
	for i := 0; i < 2 && a.windowExceeds(a.share+slack); i++ {
		a.promote(a.window.oldest)
	}
	a.count++
	a.clock += uint64((1 + agingByShare*a.share) * (halfLife << 32 / slowestHalfLife) / float64(a.count))
	score := float32(1)
	if a.history != nil {
		score += a.history.take(n.Hash, a.now())
		a.adapt(n.Hash)
	}
	if score > 1 { // with more room, this would have been a hit
		n.state.Store(onceHit * recencyUnit)
	}
	a.record(n, inWindow, score)
	a.window.push(n)
	a.last = n
}

func (a *adaptive) replace(old, next *Node) {
	a.collect(old)
	a.record(next, queueOf(old), a.score(old)+1)
	a.queue(old).replace(old, next)
	a.last = next
}

func (a *adaptive) remove(n *Node) {
	a.queue(n).remove(n)
	a.count--
	if n == a.last {
		a.last = nil
	}
	if a.history != nil {
		a.collect(n)
		a.history.put(n.Hash, a.score(n), a.now())
		if a.count < len(a.history)*3/4 || a.count == 0 {
			a.resize()
		}
	}
}

func (a *adaptive) evict() *Node {
	if a.count > len(a.history)*3/2 {
		a.resize()
	}
	n := a.choose()
	slotOf(a.ghosts, n.Hash)[queueOf(n)] = n.Hash<<seenBits | n.mark()&seenMask
	a.remove(n)
	return n
}

func (a *adaptive) bytes() int64 { return 8 * int64(len(a.history)+len(a.ghosts)) }

func (a *adaptive) resize() {
	if a.count == 0 {
		a.history, a.ghosts = nil, nil
		return
	}
	a.history = resized(a.history, a.count)
	a.ghosts = resized(a.ghosts, a.count/entriesPerGhost+1)
}

// choose returns the node to evict.
func (a *adaptive) choose() *Node {
	if a.count == 1 && a.last != nil {
		return a.last
	}
	victim := a.victim()
	if victim != nil && a.lastIsTooHeavy(victim) {
		return a.last
	}
	if victim != nil && !a.windowExceeds(a.share) {
		return victim
	}
	candidate := a.candidate()
	if victim == nil || a.score(candidate) <= a.score(victim)+margin {
		return candidate
	}
	a.promote(candidate)
	return victim
}

// lastIsTooHeavy reports whether the newest node alone overfills the window, and would push out several that have been
// used as much. Any other new node stays at least until the next.
func (a *adaptive) lastIsTooHeavy(victim *Node) bool {
	n := a.last
	return n != nil && queueOf(n) == inWindow && n.Weight/4 > victim.Weight &&
		float64(n.Weight) > a.share*float64(a.window.weight+a.main.weight) && a.score(n) <= a.score(victim)+margin
}

// candidate returns the window's oldest node that has not been hit. The window has one besides last.
func (a *adaptive) candidate() *Node {
	for i := 0; ; i++ {
		n := a.window.oldest
		if hit := a.collect(n); n != a.last && (!hit || i >= maxLooks) {
			return n
		}
		a.window.remove(n)
		a.window.push(n)
	}
}

// victim returns the node that the main queue can best spare, or nil. That node stays at the front, and each call
// compares it with the next, so it is the lowest of all that were looked at since the queue last lost one.
func (a *adaptive) victim() *Node {
	if a.main.oldest == a.last && a.last != nil {
		if a.last.next == nil {
			return nil
		}
		a.main.remove(a.last)
		a.main.push(a.last)
	}
	victim := a.main.oldest
	if victim == nil {
		return nil
	}
	hit := a.collect(victim)
	for i := 0; victim.next != nil && (i == 0 || hit && i < maxLooks); i++ {
		n := victim.next
		if h := a.collect(n); n != a.last && (hit && !h || hit == h && a.score(n) < a.score(victim)) {
			victim, n, hit = n, victim, h
		}
		a.main.remove(n)
		a.main.push(n)
	}
	return victim
}

// adapt moves the share by a step towards the queue that has just evicted a key which is now wanted.
func (a *adaptive) adapt(hash uint32) {
	ghosts, steps := slotOf(a.ghosts, hash), 0.0
	if ghost := ghosts[inWindow]; ghost&^seenMask == hash<<seenBits {
		ghosts[inWindow] = 0
		// A longer window helps only if the main queue has a key that has been idle for longer than this one was.
		// In a loop it has none.
		steps = -1
		if n := a.main.oldest; n == nil || n.uses() == 0 && a.since(n.mark()) > a.since(ghost) {
			steps = 1
		}
	}
	// This ghost stays. The main queue may evict rarely, and a longer one would have had each later hit too.
	if ghosts[inMain]&^seenMask == hash<<seenBits {
		steps--
	}
	if steps != 0 {
		a.share = min(max(a.share+steps/float64(min(max(a.count, minSteps), maxSteps)), minShare), maxShare)
	}
}

// collect adds the hits of n to its score, and reports whether it had any.
func (a *adaptive) collect(n *Node) bool {
	uses := n.uses()
	if uses == 0 {
		return false
	}
	if queueOf(n) == inWindow {
		uses = 1 // A burst of hits on a new key says little about later ones.
	}
	a.record(n, queueOf(n), a.score(n)+float32(uses))
	return true
}

func (a *adaptive) record(n *Node, queue uint32, score float32) {
	now := a.now()
	n.set(0, queue<<queueShift|uint32((now.rank(score)&rankMask)<<seenBits|(now&seenMask)))
}

func (a *adaptive) promote(n *Node) {
	a.window.remove(n)
	n.set(n.uses(), n.mark()|inMain<<queueShift)
	a.main.push(n)
}

func (a *adaptive) windowExceeds(share float64) bool {
	return a.window.oldest != a.window.newest && float64(a.window.weight) > share*float64(a.window.weight+a.main.weight)
}

func (a *adaptive) queue(n *Node) *list {
	if queueOf(n) == inWindow {
		return &a.window
	}
	return &a.main
}

func (a *adaptive) now() tick              { return tick(a.clock >> 32) }
func (a *adaptive) since(seen uint32) tick { return (a.now() - tick(seen)) & seenMask }
func (a *adaptive) score(n *Node) float32  { return a.now().score(tick(n.mark()>>seenBits), rankMask) }
func queueOf(n *Node) uint32               { return n.mark() >> queueShift }
