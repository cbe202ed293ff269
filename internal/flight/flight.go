// Package flight holds the rules by which callers share one load: who waits, when a waiter takes over,
// when waiting would never end, and how many loads run at once. Which callers may share is for its user to
// decide, under its own lock.
//
// It imports nothing of this module.
package flight

import (
	"context"
	"errors"
	"sync"
)

var (
	// ErrAbandoned tells a waiter that the leader's context ended, and that it should start again.
	ErrAbandoned = errors.New("the load was abandoned")
	// ErrCycle refuses a wait for a load that is itself waiting for the caller.
	ErrCycle = errors.New("the loader asks for the entry that it is loading; call the unwrapped function there")
	// ErrPanicked is for the waiters of a load that did not return.
	ErrPanicked = errors.New("the loader panicked or exited in the call that this one waited for")
)

// Call is one entry's load, as its waiters see it. Its user keeps the result beside it, and writes that
// before End.
type Call struct {
	run *Run

	mu    sync.Mutex
	ended bool
	done  chan struct{} // made by the first waiter
}

// Begin sets the run that will end the call. It must be called before the call is shared.
func (c *Call) Begin(run *Run) { c.run = run }

// End wakes the waiters. It is called once.
func (c *Call) End() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ended = true
	if c.done != nil {
		close(c.done)
	}
}

// pending returns a channel that End closes, or nil if it has been called.
func (c *Call) pending() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return nil
	}
	if c.done == nil {
		c.done = make(chan struct{})
	}
	return c.done
}

// Abandoned reports whether the leader's context ended while its loader was still running.
func (c *Call) Abandoned() bool {
	return c.run.Err() != nil && !c.run.returned.Load() && !c.run.detached.Load()
}

// Encloses reports whether ctx comes from the call's own loader, which is still running.
func (c *Call) Encloses(ctx context.Context) bool {
	for run := range enclosing(ctx) {
		if run == c.run {
			return true
		}
	}
	return false
}

// Wait returns nil once the call has ended. Otherwise it returns ErrAbandoned, ErrCycle, or the error
// of ctx.
func (c *Call) Wait(ctx context.Context) error {
	done := c.pending()
	if done == nil {
		return nil
	}
	// The wait is recorded before the search, so if two waits close a cycle at once, at least one finds it.
	nested := false
	for run := range enclosing(ctx) {
		nested = true
		run.countWait(c, +1)
		defer run.countWait(c, -1)
	}
	if nested && c.waitsFor(ctx, map[*Run]bool{}) {
		return ErrCycle
	}
	defer Park(ctx)()
	for range ancestors(ctx) {
		c.run.markNeeded()
	}
	for leaderGone := c.run.Done(); ; leaderGone = nil {
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-leaderGone:
			if c.Abandoned() {
				return ErrAbandoned
			}
		}
	}
}

// waitsFor reports whether the call cannot end before a loader that ctx comes from has returned.
func (c *Call) waitsFor(ctx context.Context, seen map[*Run]bool) bool {
	if c.pending() == nil || seen[c.run] {
		return false
	}
	seen[c.run] = true
	if c.Encloses(ctx) {
		return true
	}
	for _, next := range c.run.awaited() {
		if next.waitsFor(ctx, seen) {
			return true
		}
	}
	return false
}
