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
	// ErrBatchCycle refuses such a wait where one of the loads is a batch. Its loader may need the caller for another
	// of its entries, so the caller should load for itself.
	ErrBatchCycle = errors.New("the load is part of a batch that waits for this call")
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
func (c *Call) Abandoned() bool { return c.run.abandoned() }

// encloses reports whether ctx comes from the call's own loader, which is still running.
func (c *Call) encloses(ctx context.Context) bool {
	for run := range enclosing(ctx) {
		if run == c.run {
			return true
		}
	}
	return false
}

// Repeats counts, for one load, the entries that it has in common with each loader around it. The zero Repeats is ready.
type Repeats struct {
	// Cycle says that the load repeats all the entries of such a loader, so each of them needs another. With fewer, as
	// when a batch has both a row and its parent, the nesting comes to an end.
	Cycle bool
	byRun map[*Run]int32
}

// Add notes that the load repeats a call that encloses it. A batch loader that asks for an entry through a single
// call is no cycle, since that has another loader.
func (r *Repeats) Add(enclosing *Call, batch bool) {
	if !batch && enclosing.run.entries.Load() > 0 {
		return
	}
	if r.byRun == nil {
		r.byRun = map[*Run]int32{}
	}
	r.byRun[enclosing.run]++
	r.Cycle = r.Cycle || r.byRun[enclosing.run] >= enclosing.run.entries.Load()
}

// Wait returns nil once the call has ended. Otherwise it returns ErrAbandoned, ErrCycle, ErrBatchCycle, or the error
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
	if nested {
		if err := c.findCycle(ctx, map[*Run]bool{}); err != nil {
			return err
		}
	}
	defer Park(ctx)()
	if innermost(ctx) != nil {
		c.run.markNeeded()
	}
	for leaderGone := c.run.leaderDone(); ; leaderGone = nil {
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

// findCycle fails if the call cannot end before a loader that ctx comes from has returned.
func (c *Call) findCycle(ctx context.Context, seen map[*Run]bool) (err error) {
	if c.pending() == nil || seen[c.run] {
		return nil
	}
	seen[c.run] = true
	if c.encloses(ctx) {
		err = ErrCycle
	}
	for awaited := c.run.awaited(); err == nil && len(awaited) > 0; awaited = awaited[1:] {
		err = awaited[0].findCycle(ctx, seen)
	}
	if err != nil && c.run.entries.Load() > 0 {
		return ErrBatchCycle
	}
	return err
}
