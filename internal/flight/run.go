package flight

import (
	"context"
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Run is one run of a loader, and the context to give it. The loader is taken to be waiting for any
// cached call that is made with that context.
type Run struct {
	// Context is the leader's.
	context.Context

	returned, detached atomic.Bool
	slot               atomic.Pointer[slot]

	mu     sync.Mutex
	awaits map[*Call]int
	// needed is closed once another loader waits for this one. It is made on first use.
	needed   chan struct{}
	isNeeded bool
}

type runKey struct{}

// Value implements [context.Context].
func (r *Run) Value(key any) any {
	if key == (runKey{}) {
		return r
	}
	return r.Context.Value(key)
}

// Returned records that the loader is done, so that its waiters stay even if the leader's context ends.
func (r *Run) Returned() { r.returned.Store(true) }

// Enter returns a context to give the loader in place of r, with the deadline and values of ctx.
func (r *Run) Enter(ctx context.Context) context.Context { return context.WithValue(ctx, runKey{}, r) }

// Detach records that the run goes on in the background, so the loaders that the leader's context comes from
// no longer wait for it. It returns ctx without them.
func (r *Run) Detach(ctx context.Context) context.Context {
	r.detached.Store(true)
	return context.WithValue(ctx, runKey{}, nil)
}

// ancestors yields the runs that ctx comes from, innermost first.
func ancestors(ctx context.Context) iter.Seq[*Run] {
	return func(yield func(*Run) bool) {
		for {
			run, ok := ctx.Value(runKey{}).(*Run)
			if !ok || !yield(run) || run.detached.Load() {
				return
			}
			ctx = run.Context
		}
	}
}

// enclosing yields those ancestors whose loader is still running.
func enclosing(ctx context.Context) iter.Seq[*Run] {
	return func(yield func(*Run) bool) {
		for run := range ancestors(ctx) {
			if !run.returned.Load() && !yield(run) {
				return
			}
		}
	}
}

func (r *Run) markNeeded() {
	r.whenNeeded()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.isNeeded {
		r.isNeeded = true
		close(r.needed)
	}
}

// Needed reports whether another loader has waited for this run.
func (r *Run) Needed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.isNeeded
}

func (r *Run) whenNeeded() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.needed == nil {
		r.needed = make(chan struct{})
	}
	return r.needed
}

func (r *Run) countWait(c *Call, delta int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.awaits == nil {
		r.awaits = map[*Call]int{}
	}
	r.awaits[c] += delta
	if r.awaits[c] == 0 {
		delete(r.awaits, c)
	}
}

func (r *Run) awaited() []*Call {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.awaits))
}

// Nested reports whether ctx comes from a loader that is still running.
func Nested(ctx context.Context) bool {
	for range enclosing(ctx) {
		return true
	}
	return false
}
