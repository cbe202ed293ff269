// Package wait has the ways in which goroutines pause and are woken, each of which gives up when a context ends.
package wait

import (
	"context"
	"sync"
	"time"
)

// Closed reports, without waiting, whether done is closed.
func Closed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// For waits until done is closed or ctx ends. If both have happened, it succeeds.
func For(ctx context.Context, done <-chan struct{}) error {
	if Closed(done) {
		return nil
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Sleep waits until d has passed, wake is nudged or ctx ends, and reports whether ctx is still live. wake may be nil.
func Sleep(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

// Nudge wakes the goroutine that receives from ch, now or when it next does. ch has a buffer of one.
func Nudge(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// Doubled returns the pause after another failure: twice the last one, from first up to longest.
func Doubled(last, first, longest time.Duration) time.Duration {
	return min(max(2*last, first), longest)
}

// Semaphore limits how many goroutines do something at once to its capacity. Make it with make(Semaphore, n).
type Semaphore chan struct{}

// Acquire waits for a free slot. If ctx ends first, it returns the error of ctx.
func (s Semaphore) Acquire(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release frees the slot that Acquire took.
func (s Semaphore) Release() { <-s }

// Cond is a mutex and a condition variable whose waiters can give up when a context ends. The zero Cond is ready.
type Cond struct {
	sync.Mutex
	changed chan struct{} // made by a waiter, closed by the next Update
}

// Update runs change under the lock, and wakes the waiters.
func (c *Cond) Update(change func()) {
	c.Lock()
	defer c.Unlock()
	change()
	if c.changed != nil {
		close(c.changed)
		c.changed = nil
	}
}

// Await reports whether cond, which runs under the lock, came true before ctx ended.
func (c *Cond) Await(ctx context.Context, cond func() bool) bool {
	c.Lock()
	defer c.Unlock()
	for !cond() {
		if c.changed == nil {
			c.changed = make(chan struct{})
		}
		changed := c.changed
		c.Unlock()
		err := For(ctx, changed)
		c.Lock()
		if err != nil {
			return false
		}
	}
	return true
}

// Every calls fn in the background after each pause of d, until ctx ends or stop is called. stop waits for a call
// that is under way.
func Every(ctx context.Context, d time.Duration, fn func()) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		for Sleep(ctx, d, nil) {
			fn()
		}
	}()
	return func() { cancel(); <-stopped }
}
