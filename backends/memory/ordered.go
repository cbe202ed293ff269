package memory

import (
	"container/heap"
	"context"
	"iter"
	"math"
	"sync"
	"time"
)

// orderedTable is the table of LRU and FIFO, and of a cache with no bound. An exact order needs one lock around
// every change. Under LRU or expiry after access, a read is a change too.
type orderedTable[K comparable, V any] struct {
	clock      *timeline
	report     reporter[K, V]
	weigh      func(K, V) int // nil when entries are counted
	bound      int64
	idle       time.Duration
	moveOnUse  bool
	stopTicker func()

	mu    sync.Mutex
	index *index[K, V]
	// ring is the head of a circular list. ring.next is evicted first.
	ring      node[K, V]
	deadlines deadlines[K, V]
	weight    int64
}

func newOrderedTable[K comparable, V any](cfg Config[K, V], clock *timeline, report reporter[K, V]) *orderedTable[K, V] {
	t := &orderedTable[K, V]{
		clock: clock, report: report, weigh: cfg.Weigh, bound: max(int64(cfg.MaxEntries), cfg.MaxWeight),
		idle: cfg.ExpireAfterAccess, moveOnUse: cfg.Policy == LRU, index: newIndex[K, V](dense),
	}
	if t.bound == 0 {
		t.bound, t.moveOnUse = math.MaxInt64, false
	}
	t.ring.prev, t.ring.next = &t.ring, &t.ring
	t.stopTicker = every(time.Second, t.cleanUp)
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

// readsChange reports whether get changes the table, and so needs the lock.
func (t *orderedTable[K, V]) readsChange() bool { return t.moveOnUse || t.idle != Forever }

func (t *orderedTable[K, V]) get(key K) (value V, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock.now()
	n := t.liveLocked(key, now)
	if n == nil {
		return value, false
	}
	if t.moveOnUse {
		n.unlink()
		n.linkBefore(&t.ring)
	}
	if t.idle != Forever {
		t.unscheduleLocked(n)
		t.scheduleLocked(n, now)
	}
	return n.value, true
}

func (t *orderedTable[K, V]) peek(key K) (value V, written instant, ok bool) {
	if t.idle != Forever {
		t.mu.Lock()
		defer t.mu.Unlock()
	}
	if n := t.index.find(key); n.unexpired(t.clock) {
		return n.value, n.written, true
	}
	return value, 0, false
}

func (t *orderedTable[K, V]) set(key K, value V, ttl time.Duration) (old V, replaced bool) {
	n := &node[K, V]{hash: t.index.hash(key), key: key, value: value, weight: 1}
	if t.weigh != nil {
		n.weight = clampWeight(t.weigh(key, value))
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock.now()
	last := t.liveLocked(key, now)
	if last != nil {
		old, replaced = last.value, true
	}
	t.installLocked(n, last, now, ttl)
	t.report.written(key, value, old, replaced)

	if int64(n.weight) > t.bound { // evicting others would not make it fit
		t.removeLocked(n, Evicted)
	}
	for t.weight > t.bound {
		if !t.expireFirstLocked(now) {
			t.removeLocked(t.ring.next, Evicted)
		}
	}
	return old, replaced
}

func (t *orderedTable[K, V]) renew(key K, ttl time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	now := t.clock.now()
	last := t.liveLocked(key, now)
	if last != nil {
		t.installLocked(&node[K, V]{hash: last.hash, key: last.key, value: last.value, weight: last.weight}, last, now, ttl)
	}
	return last != nil
}

// installLocked puts n in place of last, which may be nil. Readers find it only once it is complete.
func (t *orderedTable[K, V]) installLocked(n, last *node[K, V], now instant, ttl time.Duration) {
	n.written, n.limit = now, now.add(ttl)
	t.scheduleLocked(n, now)
	t.weight += int64(n.weight)
	if last == nil || t.moveOnUse {
		n.linkBefore(&t.ring)
	} else {
		n.linkBefore(last)
	}
	if last == nil {
		t.index.add(n)
		return
	}
	t.index.replace(last, n)
	t.retireLocked(last)
}

func (t *orderedTable[K, V]) delete(key K) (value V, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	n := t.liveLocked(key, t.clock.now())
	if n == nil {
		return value, false
	}
	t.removeLocked(n, Removed)
	return n.value, true
}

func (t *orderedTable[K, V]) clear() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for now := t.clock.now(); t.ring.next != &t.ring; {
		if !t.expireFirstLocked(now) {
			t.removeLocked(t.ring.next, Removed)
		}
	}
	t.deadlines = nil // which does not shrink by itself
}

func (t *orderedTable[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		t.mu.Lock()
		keys := make([]K, 0, t.index.nodes)
		for n := t.ring.next; n != &t.ring; n = n.next {
			keys = append(keys, n.key)
		}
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
	return t.index.nodes
}

// cleanUp holds the lock for one entry at a time.
func (t *orderedTable[K, V]) cleanUp() {
	for now, more := t.clock.now(), true; more; {
		t.mu.Lock()
		more = t.expireFirstLocked(now)
		t.mu.Unlock()
	}
}

// await has nothing to do, since a change is reported after it is made.
func (*orderedTable[K, V]) await(K) {}

func (t *orderedTable[K, V]) close() { t.stopTicker() }

// liveLocked returns the key's node. If that has expired, it removes it and returns nil.
func (t *orderedTable[K, V]) liveLocked(key K, now instant) *node[K, V] {
	n := t.index.find(key)
	if n != nil && now >= n.expires {
		t.removeLocked(n, Expired)
		return nil
	}
	return n
}

func (t *orderedTable[K, V]) scheduleLocked(n *node[K, V], now instant) {
	n.expires = min(n.limit, now.add(t.idle))
	if n.expires != never {
		heap.Push(&t.deadlines, n)
	}
}

func (t *orderedTable[K, V]) unscheduleLocked(n *node[K, V]) {
	if n.expires != never {
		heap.Remove(&t.deadlines, int(n.place))
	}
}

// expireFirstLocked frees one expired entry, if there is any.
func (t *orderedTable[K, V]) expireFirstLocked(now instant) bool {
	due := len(t.deadlines) > 0 && now >= t.deadlines[0].expires
	if due {
		t.removeLocked(t.deadlines[0], Expired)
	}
	return due
}

func (t *orderedTable[K, V]) removeLocked(n *node[K, V], why EventKind) {
	t.index.remove(n)
	t.retireLocked(n)
	t.report.removed(why, n.key, n.value)
}

func (t *orderedTable[K, V]) retireLocked(n *node[K, V]) {
	n.unlink()
	t.unscheduleLocked(n)
	t.weight -= int64(n.weight)
}
