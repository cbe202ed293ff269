package flight

import (
	"context"
	"iter"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// Run is one run of a loader, and the context to give it. A call that is made with that context is known
// to hold the loader up.
type Run struct {
	// Context is the leader's.
	context.Context

	returned atomic.Bool

	mu     sync.Mutex
	awaits map[*Call]int
}

type runKey struct{}

// Value implements [context.Context].
func (r *Run) Value(key any) any {
	if key == (runKey{}) {
		return r
	}
	return r.Context.Value(key)
}

// Returned says that the loader is done, so that its waiters no longer mind the leader's context.
func (r *Run) Returned() { r.returned.Store(true) }

// enclosing yields the running loaders that ctx comes from, innermost first.
func enclosing(ctx context.Context) iter.Seq[*Run] {
	return func(yield func(*Run) bool) {
		for {
			run, ok := ctx.Value(runKey{}).(*Run)
			if !ok || !run.returned.Load() && !yield(run) {
				return
			}
			ctx = run.Context
		}
	}
}

func (r *Run) await(c *Call, delta int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.awaits == nil {
		r.awaits = map[*Call]int{}
	}
	if r.awaits[c] += delta; r.awaits[c] == 0 {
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
