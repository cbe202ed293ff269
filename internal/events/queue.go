// Package events carries a cache's events to its listener.
//
// It imports nothing of this module.
package events

import (
	"context"
	"sync"
)

// Queue carries events from under a table's locks to the listener, on one goroutine that the first event starts.
//
// Push never blocks, because it runs under those locks. Instead each write calls Wait afterwards, which bounds
// the queue: all other events are of entries leaving, and the entries are bounded. A nil Queue has nothing to wait for.
type Queue[E any] struct {
	limit   uint64
	deliver func(E)

	mu                sync.Mutex
	arrived, progress sync.Cond
	waiting           []E
	pushed, delivered uint64
	running, closed   bool
	// suspended counts the listeners that wait for a load. The bound is off meanwhile, because that load may write.
	suspended int
}

// NewQueue returns a Queue that is full with more than limit events.
func NewQueue[E any](limit int, deliver func(E)) *Queue[E] {
	q := &Queue[E]{limit: uint64(limit), deliver: deliver}
	q.arrived.L, q.progress.L = &q.mu, &q.mu
	return q
}

// Push adds an event.
func (q *Queue[E]) Push(e E) {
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

func (q *Queue[E]) drain() {
	for batch := q.next(nil); batch != nil; batch = q.next(batch) {
		for i := range batch {
			q.deliver(batch[i])
		}
		clear(batch)
	}
}

// next takes a batch that has been delivered, and waits for another. It returns nil to end the goroutine.
func (q *Queue[E]) next(done []E) (batch []E) {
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

// Wait waits while the listener is too far behind.
func (q *Queue[E]) Wait() {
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

// Full reports whether the listener is too far behind.
func (q *Queue[E]) Full() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.fullLocked()
}

func (q *Queue[E]) fullLocked() bool { return q.pushed-q.delivered > q.limit && q.suspended == 0 }

// SuspendBound suspends the bound if the caller is a listener, since it is about to wait for others.
func (q *Queue[E]) SuspendBound() (restore func()) {
	if q == nil || !inListener() {
		return func() {}
	}
	q.signal(func() { q.suspended++ })
	return func() { q.signal(func() { q.suspended-- }) }
}

// Flush waits until the events so far have been delivered.
func (q *Queue[E]) Flush(ctx context.Context) error {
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

// Close has the goroutine end whenever it has nothing to deliver.
func (q *Queue[E]) Close() {
	if q != nil {
		q.signal(func() { q.closed = true })
		_ = q.Flush(context.Background()) // which fails only when its context ends
	}
}

// signal makes a change, and wakes all who may be waiting for it.
func (q *Queue[E]) signal(change func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	change()
	q.arrived.Signal()
	q.progress.Broadcast()
}
