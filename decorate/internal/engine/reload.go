package engine

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
)

// publish writes the results of a reload as a Set would.
func (ld *load) publish(ctx context.Context, calls []*inflight.Call, updates []backends.Update) {
	v, scopes := ld.view, ld.replacedScopes()
	v.cache.invalidator.Record(scopes...)
	announceErr := v.cache.invalidator.Announce(ctx, scopes)
	if v.l2 == nil {
		return
	}
	v.writeL2(ctx, calls, updates, ld.keepsTokens())
	for _, it := range ld.items {
		if it.Fill.HasNewValue() {
			it.L2.Err = cmp.Or(it.L2.Err, announceErr)
			_ = v.finishReplacing(&it.Call) // a failure is replayed, and no concern of this caller
		}
	}
}

func (ld *load) replacedScopes() (scopes []backends.Scope) {
	for _, it := range ld.items {
		if it.Fill.HasNewValue() {
			scopes = append(scopes, ld.view.keys.Scope(it.ID))
		}
	}
	return scopes
}

// invalidateUnreplaced keeps a reload's promise when its fill was rejected and the old value is still there:
//
//  1. Reload A seizes the entry, whose old value stays, and loads the new one.
//  2. Reload B seizes the entry, so A's fill is rejected.
//  3. A returns the new value, and B fails. Later calls would get the old one.
func (ld *load) invalidateUnreplaced(ctx context.Context) {
	rejected := slices.DeleteFunc(slices.Clone(ld.items), func(it *item) bool { return it.Fill != inflight.FillRejected })
	_ = ld.view.cache.invalidator.InvalidateNow(ctx, ld.view.unreplaced(ctx, rejected)) // a failure is replayed, and no concern of this caller
}

// unreplaced returns the scopes of the items for which either layer may still have the value that a reload was to replace.
func (f *Family) unreplaced(ctx context.Context, items []*item) (scopes []backends.Scope) {
	stored := make([]backends.Result, len(items))
	if f.l2 != nil && len(items) > 0 {
		ids := make([]string, len(items))
		for i, it := range items {
			ids[i] = it.ID
		}
		stored = f.l2.Inspect(ctx, ids...)
	}
	for i, it := range items {
		now := stored[i]
		inL2 := now.Found && it.seized != nil && now.Value.Label == it.seized.Label && bytes.Equal(now.Value.Data, it.seized.Data)
		if inL2 || now.Err != nil || it.old != nil && f.l1.Peek(it.ID) == it.old {
			scopes = append(scopes, f.keys.Scope(it.ID))
		}
	}
	return scopes
}
