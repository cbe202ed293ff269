package decorate

import (
	"context"
	"strings"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// renewalsPerTTL is how often within its TTL the layers are told that an entry is in use. In Redis that is a
// write, which evicts an exact entry from the memory of other processes.
const renewalsPerTTL = 8

// slide is the moving deadline of an entry that expires after access.
type slide struct {
	ttl time.Duration
	// deadline is the true one, and renewed the one that the layers were last given.
	deadline, renewed atomic.Int64
}

func newSlide(ttl time.Duration, deadline instant) *slide {
	s := &slide{ttl: ttl}
	s.deadline.Store(int64(deadline))
	s.renewed.Store(int64(deadline))
	return s
}

// access moves the deadline, and reports whether this caller should renew the entry.
func (s *slide) access(now instant) (deadline instant, renew bool) {
	deadline = now.add(s.ttl)
	s.deadline.Store(int64(deadline))
	last := s.renewed.Load()
	return deadline, deadline > instant(last).add(s.slack()) && s.renewed.CompareAndSwap(last, int64(deadline))
}

// slack is how far the true deadline can run ahead of the renewed one.
func (s *slide) slack() time.Duration { return s.ttl / renewalsPerTTL }

// slideLocal counts a hit in memory as an access.
func (l *layers) slideLocal(id string, e *entry, now instant) {
	if deadline, renew := e.slide().access(now); renew {
		id := strings.Clone(id) // a hit's is a view of its keytext.Buffer
		l.local.prolong(id, e, deadline.add(e.slide().slack()).add(l.grace()).since(now))
		if e.token() != "" {
			l.remote.updateLater(l.extension(id, e, deadline))
		}
	}
}

// slideRemote counts the tickets' hits in the backend as accesses.
func (l *layers) slideRemote(ctx context.Context, tickets []*ticket) {
	var updates []backends.Update
	for _, t := range tickets {
		if e := t.entry; e != nil && e.slide() != nil {
			var renew bool
			if e.expires, renew = e.slide().access(l.cache.now()); renew {
				updates = append(updates, l.extension(t.id, e, e.expires))
			}
		}
	}
	l.remote.update(ctx, updates...)
}

func (l *layers) extension(id string, e *entry, deadline instant) backends.Update {
	value := backends.Value{KeepUntil: deadline.add(l.grace()).time()}
	return backends.Update{Entry: l.locate(id), Op: backends.Extend, Token: e.token(), Value: value}
}
