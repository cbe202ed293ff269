package snapshot

import (
	"context"
	"fmt"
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

// boundedStore protects one cache from a store that hangs, ignores its context or panics.
type boundedStore struct {
	store snapshots.Store

	mu        wait.Cond
	abandoned int
}

// callStore runs a call that moves about size bytes on its own goroutine, and abandons it after a timeout.
func callStore[T any](ctx context.Context, s *boundedStore, size int, call func(context.Context, snapshots.Store) (T, error)) (T, error) {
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
	// Wait rather than fail: calls that have just been cancelled count too, and a healthy store soon returns from those.
	if !s.mu.Await(ctx, func() bool { return s.abandoned < maxAbandoned }) {
		return none, fmt.Errorf("the snapshot store failed: at least %d earlier calls still hang: %w", maxAbandoned, context.Cause(ctx))
	}
	// A caller that gives up counts the call as abandoned. Whichever of the two leaves second takes that back.
	var oneLeft atomic.Bool
	leave := func() {
		if oneLeft.Swap(true) {
			s.mu.Update(func() { s.abandoned-- })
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
		r.value, r.err = call(ctx, s.store)
	}()
	select {
	case r := <-done:
		if r.err != nil {
			return none, fmt.Errorf("the snapshot store failed: %w", r.err)
		}
		return r.value, nil
	case <-ctx.Done():
		s.mu.Update(func() { s.abandoned++ })
		leave()
		return none, fmt.Errorf("the snapshot store failed: %w", context.Cause(ctx))
	}
}

// cleanUp gives fn one second, even if ctx has ended.
func cleanUp(ctx context.Context, fn func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
	defer cancel()
	return fn(ctx)
}
