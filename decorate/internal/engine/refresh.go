package engine

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// due reports whether a hit on e should be refreshed.
func (v *View) due(id string, e *entry.Entry) bool {
	return v.policies.RefreshIf != nil && v.old(e) && !v.backoffs.holds(id, &v.cache.clock)
}

// old asks the view's RefreshIf.
func (v *View) old(e *entry.Entry) bool {
	return e.Failure() == "" && v.policies.RefreshIf(v.result.Value(e), max(v.cache.clock.Now().Sub(e.Written), 0))
}

// refresh loads the hits that are due again. In the background it leaves their answers as they are.
func (v *View) refresh(ctx context.Context, requests []Request, loader Loader) {
	if v.policies.RefreshIf == nil {
		return
	}
	later := make([]Request, 0, 1) // on the stack, for a single call
	for i := range requests {
		r := &requests[i]
		if r.source == FromBackend {
			r.due = v.due(r.id, r.entry)
		}
		if r.due && v.policies.RefreshInBackground {
			later = append(later, Request{id: r.id, Arg: r.Arg, seen: r.entry, alone: r.alone, queuedAt: r.queuedAt})
		} else if r.due {
			r.status, r.seen = open, r.entry
		}
	}
	v.resolve(ctx, requests, loader, inflight.Refresh)
	if len(later) > 0 {
		v.l1.AwaitListener(ctx)
		v.newLoad(ctx, loader, inflight.BackgroundRefresh).fetch(later)
	}
}

const (
	firstBackoff   = 250 * time.Millisecond
	longestBackoff = 30 * time.Second
	// maxBackoffs bounds the entries of a family that back off. One that is forgotten is only tried earlier.
	maxBackoffs = 10_000
)

// backoffs says which entries should not be refreshed yet. It is apart from the entries, since with L1 off
// a process has none.
type backoffs struct {
	any  atomic.Bool
	mu   sync.RWMutex
	byID map[string]backoff
}

type backoff struct {
	pause time.Duration
	until entry.Instant
}

func (b *backoffs) holds(id string, clock *entry.Clock) bool {
	if !b.any.Load() {
		return false
	}
	now := clock.Now()
	b.mu.RLock()
	defer b.mu.RUnlock()
	last, ok := b.byID[id]
	return ok && now < last.until
}

// pause holds the entry's refreshes off, and after a failure for twice as long as after the last.
func (b *backoffs) pause(id string, now entry.Instant, failed bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	last, known := b.byID[id]
	if b.byID == nil {
		b.byID = map[string]backoff{}
	}
	if !known && len(b.byID) == maxBackoffs {
		for other := range b.byID {
			delete(b.byID, other)
			break
		}
	}
	next := backoff{last.pause, now.Add(firstBackoff)}
	if failed {
		next.pause = wait.Doubled(last.pause, firstBackoff, longestBackoff)
		next.until = now.Add(next.pause)
	}
	b.byID[id] = next
	b.any.Store(true)
}

func (b *backoffs) clear(id string) {
	if !b.any.Load() {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.byID, id)
	if len(b.byID) == 0 {
		b.byID = nil
		b.any.Store(false)
	}
}
