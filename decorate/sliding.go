package decorate

import (
	"context"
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

func (s *slide) expired(now instant) bool { return now >= instant(s.deadline.Load()) }

// access moves the deadline, and reports whether this caller should renew the entry.
func (s *slide) access(now instant) (deadline instant, renew bool) {
	deadline = now.add(s.ttl)
	s.deadline.Store(int64(deadline))
	last := s.renewed.Load()
	return deadline, deadline > instant(last).add(s.slack()) && s.renewed.CompareAndSwap(last, int64(deadline))
}

// slack is how far the true deadline can run ahead of the renewed one.
func (s *slide) slack() time.Duration { return s.ttl / renewalsPerTTL }

// slideLocal counts a hit in memory as an access, and reports whether the entry was still good.
func (l *layers[R]) slideLocal(id []byte, e *entry[R]) bool {
	now := l.cache.now()
	if e.slide.expired(now) {
		return false
	}
	if deadline, renew := e.slide.access(now); renew {
		id := string(id)
		l.local.prolong(id, e, deadline.add(e.slide.slack()).since(now))
		if e.token != "" {
			l.cache.tasks.start(func() { l.remote.extend(l.cache.running, id, e.token, deadline) })
		}
	}
	return true
}

// slideRemote counts a hit in the backend as an access.
func (l *layers[R]) slideRemote(ctx context.Context, id string, e *entry[R]) {
	var renew bool
	if e.expires, renew = e.slide.access(l.cache.now()); renew {
		l.remote.extend(ctx, id, e.token, e.expires)
	}
}

func (r *remote[R]) extend(ctx context.Context, id string, token backends.Token, deadline instant) {
	value := backends.Value{KeepUntil: deadline.time()}
	r.update(ctx, backends.Update{Entry: r.locate(id), Op: backends.Extend, Token: token, Value: value})
}
