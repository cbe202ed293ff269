package engine

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// Peek returns the value that either layer has, or nil.
func (v *View) Peek(ctx context.Context, id string) (entry.Boxed, error) {
	mode := v.modeOf(controlOf(ctx))
	if mode.Bypasses() {
		return nil, nil
	}
	version := v.table.StagingVersion()
	requests := []Request{{id: id, entry: v.l1.Peek(id)}}
	v.overlayStaged(ctx, requests, version)
	if e := requests[0].entry; e != nil {
		return v.result.Value(e), nil
	}
	if v.l2 == nil {
		return nil, nil
	}
	if err := v.admit(ctx, mode); err != nil {
		return nil, err
	}
	if e := v.l2.Peek(ctx, id)[0].Entry; e != nil && e.Failure() == "" && v.cache.clock.Now() < e.Deadline() {
		return v.result.Value(e), nil
	}
	return nil, ctx.Err()
}
