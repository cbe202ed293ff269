package decorate

import (
	"context"
	"hash/maphash"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// sight is an entry as a watcher found it.
type sight struct {
	entry  *entry.Entry
	staged bool
	// hash identifies what the backend holds, and is zero for an entry from memory.
	hash uint64
	// label is that of the value under a plan of sets, where the backend keeps nothing else of it.
	label string
	// leased says that the backend has a lease in place of a value, and blind that it failed or was not asked.
	leased, blind bool
}

// same takes written to say that there is news of a write, which a clock may be too coarse to show.
func (s sight) same(other sight, written bool) bool {
	switch {
	case s.entry == nil || other.entry == nil || s.staged || other.staged || s.hash == 0 && other.hash == 0:
		return s.entry == other.entry
	case s.hash != 0 && other.hash != 0:
		return s.hash == other.hash
	case s.label != "" || other.label != "":
		return s.label == other.label
	}
	return s.entry.Written == other.entry.Written && !written
}

// sightOf prefers the backend to memory, which does not hear of every fill.
func (f *view) sightOf(ctx context.Context, id string, seed maphash.Seed) (s sight) {
	if e := f.stagedEntry(id); e != nil || f.disabled {
		return sight{entry: e, staged: e != nil}
	}
	usable := func(e *entry.Entry) bool { return e != nil && f.knows(e) && f.cache.now() < e.Deadline() }
	if place := f.keys.Locate(id); f.remote != nil && f.cache.inv.Pending(f.family, place) {
		s.blind = true
	} else if f.remote != nil {
		noticed := f.notices.renew(ctx, f.layers)
		result := f.cache.backend.Read(ctx, f.stored, f.cache.now().Time(), []backends.Read{{Entry: place, Mode: backends.Peek}})[0]
		s.blind, s.leased = result.Err != nil || !noticed, !result.Found && result.Token != ""
		if held := result.Value; result.Found {
			if e, _, err := f.codec.Decode(id, held); err == nil && usable(e) {
				s.entry, s.hash = e, maphash.Bytes(seed, held.Data)^maphash.String(seed, held.Label)|1
			}
		}
	}
	if e := f.local.Peek(id); s.entry == nil && usable(e) {
		s.entry = e
	}
	if s.entry != nil && s.entry.Failure() == "" {
		s.label = f.results.Label(s.entry.Value)
	}
	return s
}

// notices keeps other processes telling this one of their fills, for as long as its watchers keep looking.
type notices struct {
	mu sync.Mutex
	// renewed is when the backend last agreed, and reconnections how often it had come back by then.
	renewed       time.Time
	reconnections uint64
}

// renew reports whether fills will be told. It holds no lock while it asks, so that each watcher can leave
// with its own context.
func (n *notices) renew(ctx context.Context, l *layers) bool {
	now, reconnections := time.Now(), l.cache.link.Connections()
	n.mu.Lock()
	lasts := now.Sub(n.renewed) < watchPoll && reconnections == n.reconnections
	n.mu.Unlock()
	if lasts {
		return true
	}
	if l.cache.backend.Watch(ctx, l.family) != nil {
		return false
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.renewed, n.reconnections = now, reconnections
	return true
}
