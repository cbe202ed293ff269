package decorate

import (
	"bytes"
	"cmp"
	"context"

	"github.com/cachewrap/cachewrap/backends"
)

// publish ends a reload as a Set would end.
func (tr *trip) publish(ctx context.Context, fills []*ticket) {
	var scopes []backends.Scope
	for _, l := range tr.legs {
		if l.stored {
			scopes = append(scopes, tr.keys.Scope(l.id))
		}
	}
	tr.cache.inv.Record(scopes...)
	unannounced := tr.cache.inv.Announce(ctx, scopes)
	if tr.remote == nil {
		return
	}
	tr.remote.write(ctx, fills, backends.Publish)
	for _, l := range tr.legs {
		if l.stored {
			l.blind = cmp.Or(l.blind, unannounced)
			_ = tr.sealReplacement(&l.ticket) // it is replayed, and no concern of this caller
		}
	}
}

// dropUnreplaced invalidates the entries whose reload came too late to be stored, and that still have the value
// it was to replace. A later reload has then taken its place, and may fail.
func (tr *trip) dropUnreplaced(ctx context.Context) {
	var scopes []backends.Scope
	for _, l := range tr.legs {
		if l.stored && l.refused && tr.stillHolds(ctx, l) {
			scopes = append(scopes, tr.keys.Scope(l.id))
		}
	}
	_ = tr.cache.inv.InvalidateNow(ctx, scopes) // it is replayed, and no concern of this caller
}

func (tr *trip) stillHolds(ctx context.Context, l *leg) bool {
	if l.outgoing != nil && tr.local.Peek(l.id) == l.outgoing {
		return true
	}
	if tr.remote == nil {
		return false
	}
	now := tr.cache.backend.Read(ctx, tr.stored, tr.cache.now().Time(), []backends.Read{{Entry: tr.keys.Locate(l.id), Mode: backends.Peek}})[0]
	return now.Err != nil || now.Found && l.seized != nil && now.Value.Label == l.seized.Label && bytes.Equal(now.Value.Data, l.seized.Data)
}
