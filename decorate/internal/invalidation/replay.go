package invalidation

import (
	"context"
	"errors"
	"fmt"
	"math"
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
	// A replay sends all that it has at once. If that achieves nothing although the link is up, it sends half as many
	// at a time, down to smallestReplay, in case their number was the cause.
	smallestReplay = 16
)

// replayer holds the invalidations that the backend did not take. Its goroutine lives only while there are any.
type replayer struct {
	queue pending.Queue
	wake  chan struct{}

	mu sync.Mutex
	// done is closed when the goroutine ends, and nil while there is none.
	done chan struct{}
	// overtaking is the scopes that came after one that failed. They are delivered again once the queue is empty, since
	// what they name may meanwhile have been rebuilt from the value that the failure has left.
	overtaking pending.Queue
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
	r.noteOvertaking(scopes, func(i int) bool { return failed(cause, i) })
	if r.done == nil {
		r.done = make(chan struct{})
		go v.runReplay(r.done)
	}
	v.config.Logger.Warn("an invalidation could not be delivered, and will be replayed", zap.Error(cause))
	return fmt.Errorf("%w: %w", ErrPending, cause)
}

// noteOvertaking keeps the scopes that follow a failed one of another family, if any of those has succeeded. Within
// one family it would mostly remove good values a second time.
func (r *replayer) noteOvertaking(scopes []backends.Scope, failed func(i int) bool) {
	var later []backends.Scope
	failing, overtaken := map[string]bool{}, false
	for i, s := range scopes {
		if len(failing) > 1 || len(failing) == 1 && !failing[s.Family] {
			later, overtaken = append(later, s), overtaken || !failed(i)
		}
		if failed(i) {
			failing[s.Family] = true
		}
	}
	if overtaken {
		r.overtaking.Add(later)
	}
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
	size := math.MaxInt
	for !v.stopIfIdle() {
		wait.Sleep(v.running, pause, v.replay.wake)
		pause = wait.Doubled(pause, firstReplayPause, longestReplayPause)
		items := v.replay.queue.InOrder()
		taken := v.deliverItems(items, size)
		if taken == len(items) {
			pause = 0
		} else if taken == 0 && v.config.Link.Connected() {
			size = max(min(size, len(items))/2, smallestReplay)
		}
	}
}

// stopIfIdle reports whether the goroutine should end, and if so lets the next Postpone start another. Once the queue is
// empty it first queues the overtaking scopes, and fences them: this process does not hear its own signals.
func (v *Invalidator) stopIfIdle() bool {
	r := &v.replay
	var again []backends.Scope
	defer func() { v.finishLocally(again) }()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.queue.Len() == 0 && !v.closed() {
		again = scopesOf(r.overtaking.InOrder())
		r.queue.Add(again)
		r.overtaking = pending.Queue{}
	}
	if v.closed() || r.queue.Len() == 0 {
		r.done = nil
	}
	return r.done == nil
}

// deliverItems tries each item once, size at a time, and returns how many were taken.
func (v *Invalidator) deliverItems(items []pending.Item, size int) (taken int) {
	r, scopes := &v.replay, scopesOf(items)
	failures := make([]bool, 0, len(items))
	for len(failures) < len(items) && !v.closed() {
		from := len(failures)
		batch := scopes[from:][:min(size, len(items)-from)]
		err := v.deliver(v.running, batch)
		for i := range batch {
			failures = append(failures, failed(err, i))
		}
	}
	r.mu.Lock()
	r.noteOvertaking(scopes[:len(failures)], func(i int) bool { return failures[i] })
	r.mu.Unlock()
	for i, failure := range failures {
		if !failure {
			r.queue.Delivered(items[i])
			taken++
		}
	}
	return taken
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
