package engine

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/decorate/internal/detach"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
)

var errUnreliableContext = errors.New("the loader's context may have become another request's; pass the request's own context, and not a framework's")

// detachContext returns the values of ctx for a load that is to outlast its call. It closes this race:
//
//  1. A call for tenant A derives its key from ctx, and leaves its load to the background.
//  2. The framework reuses ctx for tenant B.
//  3. The loader reads the tenant from ctx, and B's data is stored under A's key.
//
// Deriving the keys again pins the values that they come from. Any other value is read only while ctx still gives the
// same key, and otherwise the load is unreliable. detachContext returns false if neither is possible.
func (ld *load) detachContext(ctx context.Context) (context.Context, bool) {
	v, detached := ld.view, detach.New(ctx)
	var intact func() bool
	if v.identify != nil {
		pinned := true
		for _, it := range ld.items {
			pinned = v.identifies(detached, it.Arg, it.ID) && pinned
		}
		// This copy is not the loader's, which may change its own.
		id := ld.items[0].ID
		arg, _ := v.copyArgument(ld.items[0].Arg)
		if !pinned || !detached.Empty() {
			intact = func() bool { return v.identifies(ctx, arg, id) }
		}
		switch {
		case pinned && intact != nil:
			ld.keyHolds = func() bool { return v.identifies(detached, arg, id) }
		case !pinned && !intact():
			return nil, false
		}
	}
	controlOf(detached) // pins it
	safe := detached.Leave(&v.contextKeys, intact, ld.run.MarkUnreliable)
	return detached, safe && !ld.run.Unreliable()
}

// identifies reports whether ctx gives the argument this ID. The user's function may well panic on a context that
// has been reset, or that is not of the type that it expects.
func (f *Family) identifies(ctx context.Context, arg entry.Boxed, id string) (same bool) {
	defer func() { _ = recover() }()
	derived, err := f.identify(ctx, arg)
	return err == nil && derived == id
}

// unreliable reports whether the loader may have been given another request's values.
func (ld *load) unreliable() bool {
	if ld.inBackground && ld.keyHolds != nil && !ld.keyHolds() {
		ld.run.MarkUnreliable()
	}
	return !ld.mode.Bypasses() && ld.run.Unreliable()
}

// discard leaves the outcome of an unreliable load to its own caller, if that is still there. Others load again.
func (ld *load) discard(ctx context.Context, err error) {
	for _, it := range ld.items {
		it.Outcome, it.Err = inflight.Unshareable, err
		if err != nil {
			it.Outcome = inflight.Canceled
		}
		ld.view.reportUnstored(ctx, errUnreliableContext)
	}
}
