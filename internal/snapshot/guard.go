package snapshot

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/internal/wait"
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// storeTimeout bounds one call to the store, and a second more is allowed for each slowestRate bytes.
	storeTimeout = 10 * time.Second
	slowestRate  = 64 << 10
	// maxAbandoned is how many calls may have outlived their context before no more are begun. Calls that are
	// still waited for do not count, so a store that is only busy is never held back.
	maxAbandoned = 64
)

// guardedStore is one cache's access to a store that may hang, ignore its context or panic.
type guardedStore struct {
	store snapshots.Store

	mu        sync.Mutex
	abandoned int
	// relieved is closed when abandoned falls below its limit, and is nil while it is there.
	relieved chan struct{}
}

// guard runs a call that moves about size bytes.
func guard[T any](ctx context.Context, g *guardedStore, size int, call func(context.Context, snapshots.Store) (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	var none T
	if ctx.Err() != nil {
		return none, context.Cause(ctx)
	}
	limit := storeTimeout + time.Duration(size/slowestRate)*time.Second
	ctx, cancel := context.WithTimeoutCause(ctx, limit, fmt.Errorf("no answer within %v", limit))
	defer cancel()
	if !g.admit(ctx) {
		return none, fmt.Errorf("the snapshot store failed: at least %d earlier calls still hang: %w", maxAbandoned, context.Cause(ctx))
	}
	// The call and its caller each leave once. If the caller was first, the call has been abandoned until then.
	var left atomic.Bool
	leave := func() {
		if left.Swap(true) {
			g.count(-1)
		}
	}
	done := make(chan result, 1)
	go func() {
		var r result
		defer func() {
			if value := recover(); value != nil {
				r.err = fmt.Errorf("it panicked: %v", value)
			}
			leave()
			done <- r
		}()
		r.value, r.err = call(ctx, g.store)
	}()
	select {
	case r := <-done:
		if r.err != nil {
			return none, fmt.Errorf("the snapshot store failed: %w", r.err)
		}
		return r.value, nil
	case <-ctx.Done():
		g.count(1)
		leave()
		return none, fmt.Errorf("the snapshot store failed: %w", context.Cause(ctx))
	}
}

// admit reports whether a call may begin before ctx ends. It waits, since calls that have just been cancelled
// count too, and those of a healthy store are about to return.
func (g *guardedStore) admit(ctx context.Context) bool {
	g.mu.Lock()
	relieved := g.relieved
	g.mu.Unlock()
	return relieved == nil || wait.For(ctx, relieved) == nil
}

func (g *guardedStore) count(change int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch g.abandoned += change; {
	case g.abandoned >= maxAbandoned && g.relieved == nil:
		g.relieved = make(chan struct{})
	case g.abandoned < maxAbandoned && g.relieved != nil:
		close(g.relieved)
		g.relieved = nil
	}
}
