package invalidation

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

// replayer holds the invalidations that the backend did not take. Its goroutine lives only while there are any.
type replayer struct {
	queue pending.Queue
	wake  chan struct{}

	mu sync.Mutex
	// done is closed when the goroutine ends, and nil while there is none.
	done chan struct{}
}

// Pending reports whether the backend may still hold an invalidated value for the entry.
func (v *Invalidator) Pending(family string, e backends.Entry) bool {
	return v.replay.queue.Covers(family, e)
}

// Postpone queues those of the scopes that cause kept from being delivered, and returns the caller's error.
func (v *Invalidator) Postpone(scopes []backends.Scope, cause error) error {
	var left []backends.Scope
	for i, s := range scopes {
		if failed(cause, i) {
			left = append(left, s)
		}
	}
	r := &v.replay
	r.mu.Lock()
	defer r.mu.Unlock()
	if v.closed() {
		return ErrClosed
	}
	r.queue.Add(left)
	if r.done == nil {
		r.done = make(chan struct{})
		go v.runReplay(r.done)
	}
	v.config.Logger.Warn("an invalidation could not be delivered, and will be replayed", zap.Error(cause))
	return fmt.Errorf("%w: %w", ErrPending, cause)
}

// failed reports whether err, from one call of the backend's Invalidate, counts for that call's i-th scope.
func failed(err error, i int) bool {
	if partial, ok := errors.AsType[*backends.PartialError](err); ok && i < len(partial.Failed) {
		return partial.Failed[i]
	}
	return err != nil
}

func (v *Invalidator) runReplay(done chan<- struct{}) {
	defer close(done)
	var pause time.Duration
	for !v.stopIfIdle() {
		wait.Sleep(v.running, pause, v.replay.wake)
		pause = wait.Doubled(pause, firstReplayPause, longestReplayPause)
		if v.deliverQueue() {
			pause = 0
		}
	}
}

// stopIfIdle reports whether the goroutine should end, and if so lets the next Postpone start another.
func (v *Invalidator) stopIfIdle() bool {
	r := &v.replay
	r.mu.Lock()
	defer r.mu.Unlock()
	if v.closed() || r.queue.Len() == 0 {
		r.done = nil
	}
	return r.done == nil
}

// deliverQueue tries everything in the queue once, and reports whether all of it was taken.
func (v *Invalidator) deliverQueue() bool {
	all := true
	for items := range slices.Chunk(v.replay.queue.Items(), replayBatch) {
		if v.closed() {
			return false
		}
		err := v.deliver(v.running, scopesOf(items))
		all = all && err == nil
		for i, item := range items {
			if !failed(err, i) {
				v.replay.queue.Delivered(item)
			}
		}
	}
	return all
}

func scopesOf(items []pending.Item) []backends.Scope {
	scopes := make([]backends.Scope, len(items))
	for i, item := range items {
		scopes[i] = item.Scope
	}
	return scopes
}

// ReplayNow cuts the current pause short.
func (v *Invalidator) ReplayNow() { wait.Nudge(v.replay.wake) }

// AwaitReplay replays now, and waits until nothing is left or ctx ends.
func (v *Invalidator) AwaitReplay(ctx context.Context) {
	v.replay.mu.Lock()
	done := v.replay.done
	v.replay.mu.Unlock()
	if done != nil {
		v.ReplayNow()
		_ = wait.For(ctx, done) // Close reports what is left
	}
}

func (v *Invalidator) closeReplay() error {
	v.AwaitReplay(context.Background())
	if n := v.replay.queue.Len(); n > 0 {
		return fmt.Errorf("%w, and the cache has closed: %d never reached the backend", ErrPending, n)
	}
	return nil
}
