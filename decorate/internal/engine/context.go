package engine

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/detach"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/internal/control"
)

var errUnreliableContext = errors.New("the loader's context may have become another request's; pass a context whose values outlast the request")

// foregroundTime is how long a family's loads stay with their callers once a pinned value has changed under one.
// Otherwise hardly any of them would be stored.
const foregroundTime = time.Minute

// contextHistory is what a family's background loads have learned about their callers' contexts.
type contextHistory struct {
	keys            detach.Keys
	foregroundUntil atomic.Int64 // an entry.Instant
}

// detachContext returns the values of ctx for a load that is to outlast its call. It closes this race:
//
//  1. A call for tenant A derives its key from ctx, and leaves its load to the background.
//  2. The framework reuses ctx for tenant B.
//  3. The loader reads the tenant from ctx, and B's data is stored under A's key.
//
// Deriving the keys again pins the values that they come from. Any other value is read only while ctx still gives the
// same key, and otherwise the load is unreliable. detachContext returns false if that would be no protection.
func (ld *load) detachContext(ctx context.Context) (context.Context, bool) {
	v, detached := ld.view, detach.New(ctx)
	guard := detach.Guard{Fail: ld.run.MarkUnreliable}
	if v.identify != nil && !control.ChecksKeys(ctx, v.Name) {
		var arg entry.Boxed // a copy that is not the loader's, which may change its own
		pinned, id := true, ""
		for _, it := range ld.items {
			arg, _ = v.copyArgument(it.Arg)
			pinned, id = v.identifies(detached, arg, it.ID) && pinned, it.ID
		}
		if !pinned && !v.identifies(ctx, arg, id) || v.cache.clock.Now() < entry.Instant(v.contexts.foregroundUntil.Load()) {
			return nil, false
		}
		if !pinned { // the user's function needs that very context, perhaps to assert its type
			guard.SourceIntact = func() bool { return v.identifies(ctx, arg, id) }
		} else if !detached.Empty() {
			guard.SourceIntact = func() bool { return v.identifies(context.WithoutCancel(ctx), arg, id) }
			ld.checkKey = func() {
				if !v.identifies(detached.Unchecked(), arg, id) {
					v.contexts.foregroundUntil.Store(int64(v.cache.clock.Now().Add(foregroundTime)))
					ld.run.MarkUnreliable()
				}
			}
			guard.CheckPinned = ld.checkKey
		}
	}
	safe := detached.Leave(&v.contexts.keys, guard)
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
	if ld.inBackground && ld.checkKey != nil {
		ld.checkKey()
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
