package flight

import (
	"context"
	"iter"
	"maps"
	"math"
	"slices"
	"sync"
	"sync/atomic"
)

// Run is one run of a loader, and the context to give it. The loader is taken to be waiting for any
// cached call that is made with that context.
type Run struct {
	// Context is the leader's. Waiters use it only under mu, while the leader is sure to be in its call.
	context.Context
	// nesting is nil unless a loader has made the call. Every miss allocates a Run, so it is kept small.
	nesting *nesting
	// entries is how many calls a batch loader runs for. It is zero for any other.
	entries atomic.Int32

	returned, detached atomic.Bool
	// unreliableBelow says that this run or one inside it is unreliable. It is set only on a root.
	unreliable, unreliableBelow atomic.Bool
	slot                        atomic.Pointer[slot]

	mu     sync.Mutex
	awaits map[*Call]int
	// needed is closed once another loader waits for this one. It is made on first use.
	needed   chan struct{}
	isNeeded bool
}

// nesting is a run's place among the runs around it.
type nesting struct {
	// parent is the run whose loader has made the call, and root the outermost one.
	parent, root *Run
	depth        int
	// slots has, for each Limit, the innermost slot of the runs around.
	slots []*slot
	// running is made by Inside.
	running map[*Run]bool
}

func (r *Run) parent() *Run {
	if r.nesting == nil {
		return nil
	}
	return r.nesting.parent
}

func (r *Run) root() *Run {
	if r.nesting == nil {
		return r
	}
	return r.nesting.root
}

type runKey struct{}

// Start gives a zero Run the leader's context.
func (r *Run) Start(ctx context.Context) {
	r.Context = ctx
	parent := innermost(ctx)
	if parent == nil {
		return
	}
	r.nesting = &nesting{parent: parent, root: parent.root(), depth: 1, slots: parent.slots()}
	if parent.nesting != nil {
		r.nesting.depth += parent.nesting.depth
	}
	if r.nesting.depth%shortcutDepth == 0 {
		r.Context = newShortcut(ctx)
	}
}

// SetEntries says how many entries a batch loader is about to be asked for.
func (r *Run) SetEntries(n int) { r.entries.Store(int32(min(n, math.MaxInt32))) }

// MarkUnreliable says that the loader's context may have given it the values of another request. That also holds for
// every run inside it.
func (r *Run) MarkUnreliable() {
	r.unreliable.Store(true)
	r.root().unreliableBelow.Store(true)
}

// Unreliable reports whether this run, or one around it, has been marked.
func (r *Run) Unreliable() bool {
	for run := r; run != nil && r.root().unreliableBelow.Load(); run = run.parent() {
		if run.unreliable.Load() {
			return true
		}
	}
	return false
}

// Unreliable reports whether ctx comes from an unreliable run.
func Unreliable(ctx context.Context) bool {
	run := innermost(ctx)
	return run != nil && run.Unreliable()
}

// Inside reports whether the run was started from the loader of c, which is still running. Only the leader calls it.
func (r *Run) Inside(c *Call) bool {
	if r.nesting == nil || c.run.root() != r.root() {
		return false
	}
	if r.nesting.running == nil {
		r.nesting.running = map[*Run]bool{}
		for run := range enclosing(r.Context) {
			r.nesting.running[run] = true
		}
	}
	return r.nesting.running[c.run]
}

// Value implements [context.Context].
func (r *Run) Value(key any) any {
	if key == (runKey{}) {
		return r
	}
	return r.Context.Value(key)
}

// Returned records that the loader is done, so that its waiters stay even if the leader's context ends.
func (r *Run) Returned() {
	if !r.returned.Load() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.returned.Store(true)
	}
}

// abandoned reports whether the leader's context ended while its loader was still running for it.
func (r *Run) abandoned() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.attendedLocked() && r.Err() != nil
}

// leaderDone returns the channel that closes if the run is abandoned, or nil if it can no longer be.
func (r *Run) leaderDone() <-chan struct{} {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.attendedLocked() {
		return nil
	}
	return r.Done()
}

// attendedLocked reports whether the leader waits for the loader. If not, its context may be another request's by now.
func (r *Run) attendedLocked() bool { return !r.returned.Load() && !r.detached.Load() }

// Enter returns a context to give the loader in place of r, with the deadline and values of ctx.
func (r *Run) Enter(ctx context.Context) context.Context { return context.WithValue(ctx, runKey{}, r) }

// Detach records that the run goes on in the background, so the loaders that the leader's context comes from
// no longer wait for it. It returns ctx without them.
func (r *Run) Detach(ctx context.Context) context.Context {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.detached.Store(true)
	return context.WithValue(ctx, runKey{}, nil)
}

func innermost(ctx context.Context) *Run {
	run, _ := ctx.Value(runKey{}).(*Run)
	return run
}

// ancestors yields the runs that ctx comes from, innermost first.
func ancestors(ctx context.Context) iter.Seq[*Run] {
	return func(yield func(*Run) bool) {
		for run := innermost(ctx); run != nil; run = run.parent() {
			if !yield(run) || run.detached.Load() {
				return
			}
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
