package decorate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
	"github.com/cachewrap/cachewrap/internal/wait"
)

const (
	// The pause between attempts to replay doubles from the first to the longest.
	firstReplayPause   = 25 * time.Millisecond
	longestReplayPause = time.Second
	replayBatch        = 256
)

// replayer delivers the invalidations that the backend did not take. Its goroutine lives only while there
// are any.
type replayer struct {
	queue pending.Queue
	wake  chan struct{}

	mu sync.Mutex
	// done is closed when the goroutine ends, and nil while there is none.
	done chan struct{}
}

// failed reports whether err, from one call of the backend's Invalidate, counts for that call's i-th scope.
func failed(err error, i int) bool {
	if partial, ok := errors.AsType[*backends.PartialError](err); ok && i < len(partial.Failed) {
		return partial.Failed[i]
	}
	return err != nil
}

// postpone queues those of the scopes that cause kept from being delivered, and returns the caller's error.
func (c *Cache) postpone(scopes []backends.Scope, cause error) error {
	var left []backends.Scope
	for i, s := range scopes {
		if failed(cause, i) {
			left = append(left, s)
		}
	}
	r := &c.replayer
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.closed() {
		return ErrClosed
	}
	r.queue.Add(left)
	if r.done == nil {
		r.done = make(chan struct{})
		go c.replay(r.done)
	}
	c.logger.Warn("an invalidation could not be delivered, and will be replayed", zap.Error(cause))
	return fmt.Errorf("%w: %w", ErrPending, cause)
}

func (c *Cache) replay(done chan<- struct{}) {
	defer close(done)
	r := &c.replayer
	for pause := time.Duration(0); !r.rest(c.closed()); {
		wait.Sleep(c.running, pause, r.wake)
		if pause = wait.Doubled(pause, firstReplayPause, longestReplayPause); c.deliverPending() {
			pause = 0
		}
	}
}

// rest reports whether the goroutine should end, and if so lets the next postpone start another.
func (r *replayer) rest(closed bool) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if closed || r.queue.Len() == 0 {
		r.done = nil
	}
	return r.done == nil
}

// deliverPending tries everything in the queue once, and reports whether all of that was taken.
func (c *Cache) deliverPending() bool {
	all := true
	for items := range slices.Chunk(c.replayer.queue.Items(), replayBatch) {
		scopes := make([]backends.Scope, len(items))
		for i, item := range items {
			scopes[i] = item.Scope
		}
		if c.closed() {
			return false
		}
		err := c.deliver(c.running, scopes)
		all = all && err == nil
		for i, item := range items {
			if !failed(err, i) {
				c.replayer.queue.Delivered(item)
			}
		}
	}
	return all
}

// awaitReplay hurries the replay, and waits until it has nothing left or ctx ends.
func (c *Cache) awaitReplay(ctx context.Context) {
	r := &c.replayer
	r.mu.Lock()
	done := r.done
	r.mu.Unlock()
	if done != nil {
		wait.Nudge(r.wake)
		_ = wait.For(ctx, done) // Close reports what is left
	}
}

// endReplay is for a Cache that has stopped. It reports the invalidations that are lost.
func (c *Cache) endReplay() error {
	c.awaitReplay(context.Background())
	if n := c.replayer.queue.Len(); n > 0 {
		return fmt.Errorf("%w, and the cache has closed: %d never reached the backend", ErrPending, n)
	}
	return nil
}
