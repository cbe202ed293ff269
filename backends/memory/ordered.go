package memory

import (
	"container/heap"
	"context"
	"iter"
	"maps"
	"math"
	"slices"
	"sync"
	"time"
)

// orderedTable is the table of LRU and FIFO. An exact order needs one lock around everything.
type orderedTable[K comparable, V any] struct {
	clock      *timeline
	report     reporter[K, V]
	weigh      func(K, V) int // nil when entries are counted
	bound      int64
	idle       time.Duration
	moveOnUse  bool
	stopTicker func()

	mu    sync.Mutex
	nodes map[K]*node[K, V]
	// ring is the head of a circular list. Its next is the next to be evicted.
	ring      node[K, V]
	deadlines deadlines[K, V]
	weight    int64
}

func newOrderedTable[K comparable, V any](cfg Config[K, V], clock *timeline, report reporter[K, V]) table[K, V] {
	t := &orderedTable[K, V]{
		clock: clock, report: report, weigh: cfg.Weigh, bound: max(int64(cfg.MaxEntries), cfg.MaxWeight),
		idle: cfg.ExpireAfterAccess, moveOnUse: cfg.Policy == LRU, nodes: map[K]*node[K, V]{},
	}
	if t.bound == 0 {
		t.bound = math.MaxInt64
	}
	t.ring.prev, t.ring.next = &t.ring, &t.ring
	t.stopTicker = every(time.Second, t.tidy)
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

func (t *orderedTable[K, V]) get(key K) (value V, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock.now()
	n := t.live(key, now)
	if n == nil {
		return value, false
	}
	t.use(n, now)
	return n.value, true
}

func (t *orderedTable[K, V]) peek(key K) (value V, written instant, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if n := t.live(key, t.clock.now()); n != nil {
		return n.value, n.written, true
	}
	return value, 0, false
}

func (t *orderedTable[K, V]) set(key K, value V, ttl time.Duration) (old V, replaced bool) {
	weight := uint32(1)
	if t.weigh != nil {
		weight = clampWeight(t.weigh(key, value))
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock.now()
	n := t.live(key, now)
	if replaced = n != nil; !replaced {
		n = &node[K, V]{key: key, expires: never}
		t.nodes[key] = n
		n.linkBefore(&t.ring)
	}
	t.weight += int64(weight) - int64(n.weight)
	old, n.value, n.weight = n.value, value, weight
	n.written, n.limit = now, now.add(ttl)
	t.use(n, now)
	t.report.written(key, value, old, replaced)

	if int64(weight) > t.bound { // evicting others would not make it fit
		t.remove(n, Evicted)
	}
	for t.weight > t.bound {
		if !t.expireFirst(now) {
			t.remove(t.ring.next, Evicted)
		}
	}
	return old, replaced
}

func (t *orderedTable[K, V]) renew(key K, ttl time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock.now()
	n := t.live(key, now)
	if n != nil {
		n.written, n.limit = now, now.add(ttl)
		t.use(n, now)
	}
	return n != nil
}

func (t *orderedTable[K, V]) delete(key K) (value V, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.live(key, t.clock.now())
	if n == nil {
		return value, false
	}
	t.remove(n, Removed)
	return n.value, true
}

func (t *orderedTable[K, V]) clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for now := t.clock.now(); t.ring.next != &t.ring; {
		if !t.expireFirst(now) {
			t.remove(t.ring.next, Removed)
		}
	}
	t.nodes, t.deadlines = map[K]*node[K, V]{}, nil // neither shrinks by itself
}

func (t *orderedTable[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		t.mu.Lock()
		keys := slices.Collect(maps.Keys(t.nodes))
		t.mu.Unlock()
		for _, key := range keys {
			if value, _, ok := t.peek(key); ok && !yield(key, value) {
				return
			}
		}
	}
}

func (t *orderedTable[K, V]) len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.nodes)
}

// tidy holds the lock for one entry at a time.
func (t *orderedTable[K, V]) tidy() {
	for now, more := t.clock.now(), true; more; {
		t.mu.Lock()
		more = t.expireFirst(now)
		t.mu.Unlock()
	}
}

// await has nothing to do, since a reader takes the lock under which the change was reported.
func (*orderedTable[K, V]) await(K) {}

func (t *orderedTable[K, V]) close() { t.stopTicker() }

// live returns the key's node, unless it has expired, which frees it.
func (t *orderedTable[K, V]) live(key K, now instant) *node[K, V] {
	n := t.nodes[key]
	if n != nil && now >= n.expires {
		t.remove(n, Expired)
		return nil
	}
	return n
}

func (t *orderedTable[K, V]) use(n *node[K, V], now instant) {
	if t.moveOnUse {
		n.unlink()
		n.linkBefore(&t.ring)
	}
	t.schedule(n, min(n.limit, now.add(t.idle)))
}

func (t *orderedTable[K, V]) schedule(n *node[K, V], expires instant) {
	was := n.expires
	switch n.expires = expires; {
	case expires == was:
	case was == never:
		heap.Push(&t.deadlines, n)
	case expires == never:
		heap.Remove(&t.deadlines, int(n.place))
	default:
		heap.Fix(&t.deadlines, int(n.place))
	}
}

// expireFirst frees one expired entry, if there is any.
func (t *orderedTable[K, V]) expireFirst(now instant) bool {
	due := len(t.deadlines) > 0 && now >= t.deadlines[0].expires
	if due {
		t.remove(t.deadlines[0], Expired)
	}
	return due
}

func (t *orderedTable[K, V]) remove(n *node[K, V], why EventKind) {
	delete(t.nodes, n.key)
	n.unlink()
	t.schedule(n, never)
	t.weight -= int64(n.weight)
	t.report.left(why, n.key, n.value)
}
