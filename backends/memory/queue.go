package memory

import (
	"context"
	"sync"
)

// queue carries events from under a table's locks to the listener, on one goroutine that the first event starts.
//
// push never blocks, because it runs under those locks. Instead each write calls waitForListener afterwards, which bounds
// the queue: all other events are of entries leaving, and the entries are bounded. A nil queue has nothing to wait for.
type queue[K comparable, V any] struct {
	kinds   EventKind
	limit   uint64
	deliver func(Event[K, V])

	mu                sync.Mutex
	arrived, progress sync.Cond
	waiting           []Event[K, V]
	pushed, delivered uint64
	running, closed   bool
	// suspended counts the listeners that wait for a load. The bound is off meanwhile, because that load may write.
	suspended int
}

func newQueue[K comparable, V any](kinds EventKind, limit int, deliver func(Event[K, V])) *queue[K, V] {
	q := &queue[K, V]{kinds: kinds, limit: uint64(limit), deliver: deliver}
	q.arrived.L, q.progress.L = &q.mu, &q.mu
	return q
}

func (q *queue[K, V]) push(e Event[K, V]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, e)
	q.pushed++
	if !q.running {
		q.running = true
		go asListener(q.drain)
	}
	q.arrived.Signal()
}

// maxReusedBatch is the largest batch whose slice is reused.
const maxReusedBatch = 128

func (q *queue[K, V]) drain() {
	for batch := q.next(nil); batch != nil; batch = q.next(batch) {
		for i := range batch {
			q.deliver(batch[i])
		}
		clear(batch)
	}
}

// next takes a batch that has been delivered, and waits for another. It returns nil to end the goroutine.
func (q *queue[K, V]) next(done []Event[K, V]) (batch []Event[K, V]) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.delivered += uint64(len(done))
	q.progress.Broadcast()
	if cap(done) > maxReusedBatch {
		done = nil
	}
	for len(q.waiting) == 0 {
		if q.closed {
			q.running = false
			return nil
		}
		q.arrived.Wait()
	}
	batch, q.waiting = q.waiting, done[:0]
	return batch
}

// waitForListener waits while the listener is too far behind.
func (q *queue[K, V]) waitForListener() {
	if q == nil {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.fullLocked() && !inListener() {
		for q.fullLocked() {
			q.progress.Wait()
		}
	}
}

func (q *queue[K, V]) fullLocked() bool { return q.pushed-q.delivered > q.limit && q.suspended == 0 }

// suspendBound suspends the bound if the caller is a listener, since it is about to wait for others.
func (q *queue[K, V]) suspendBound() (restore func()) {
	if q == nil || !inListener() {
		return func() {}
	}
	q.signal(func() { q.suspended++ })
	return func() { q.signal(func() { q.suspended-- }) }
}

// flush waits until the events so far have been delivered.
func (q *queue[K, V]) flush(ctx context.Context) error {
	if q == nil || inListener() {
		return nil
	}
	defer context.AfterFunc(ctx, func() { q.signal(func() {}) })()
	q.mu.Lock()
	defer q.mu.Unlock()
	for target := q.pushed; q.delivered < target; q.progress.Wait() {
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// close has the goroutine end whenever it has nothing to deliver.
func (q *queue[K, V]) close() {
	if q != nil {
		q.signal(func() { q.closed = true })
		_ = q.flush(context.Background()) // which fails only when its context ends
	}
}

// signal makes a change, and wakes all who may be waiting for it.
func (q *queue[K, V]) signal(change func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	change()
	q.arrived.Signal()
	q.progress.Broadcast()
}
