package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// slideRemote counts the tickets' hits in the backend as accesses.
func (l *layers) slideRemote(ctx context.Context, tickets []*ticket) {
	var updates []backends.Update
	for _, t := range tickets {
		if e := t.entry; e != nil && e.Sliding() {
			var renew bool
			if e.Expires, renew = e.Access(l.cache.now()); renew {
				updates = append(updates, l.extension(t.id, e, e.Expires))
			}
		}
	}
	l.remote.update(ctx, updates...)
}

func (l *layers) extension(id string, e *entry.Entry, deadline entry.Instant) backends.Update {
	value := backends.Value{KeepUntil: deadline.Add(l.grace()).Time()}
	return backends.Update{Entry: l.keys.Locate(id), Op: backends.Extend, Token: e.Token(), Value: value}
}
