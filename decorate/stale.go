package decorate

import (
	"context"
	"errors"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// StaleOnFailure keeps a value for grace after it expires, in both layers, and serves it when its load fails
// or times out. An invalidated value is never served. The default, zero, keeps none.
func StaleOnFailure(grace time.Duration) FamilyOption {
	return func(s *settings) { s.failureGrace = grace }
}

// StaleOnTimeout keeps a value for grace after it expires, and serves it once its load has taken longer than
// after. Such a load runs in the background, and is stored when it ends. The default, a grace of zero, keeps none.
func StaleOnTimeout(after, grace time.Duration) FamilyOption {
	return func(s *settings) { s.slowAfter, s.slowGrace = after, grace }
}

// grace is how long an expired value is kept.
func (s *settings) grace() time.Duration { return max(s.failureGrace, s.slowGrace) }

// serveSlow answers the wants whose flights take too long, where there is something to answer with. The time
// counts from the start of the flight, so those who come late do not wait at all.
func (f *view) serveSlow(ctx context.Context, wants []want) {
	var slow []*want
	for i := range wants {
		if w := &wants[i]; w.flight != nil {
			patience, cancel := context.WithDeadline(ctx, w.flight.began.Add(f.slowAfter))
			if errors.Is(w.flight.Wait(patience), context.DeadlineExceeded) {
				slow = append(slow, w)
			}
			cancel()
		}
	}
	f.serveKept(ctx, slow, f.slowGrace)
}

// serveFailed answers the wants whose load or refresh failed, where there is something to answer with.
func (f *view) serveFailed(ctx context.Context, wants []want) {
	var failed []*want
	for i := range wants {
		if w := &wants[i]; w.failed && (w.previous != nil || f.failureGrace > 0) {
			failed = append(failed, w)
		}
	}
	f.serveKept(ctx, failed, f.failureGrace)
}

// serveKept answers with what the layers hold now, and so with nothing that was invalidated meanwhile.
// If the backend cannot say, the last resort is memory's untrusted copy, or with L1 off the call's own hit.
func (f *view) serveKept(ctx context.Context, wants []*want, grace time.Duration) {
	if len(wants) == 0 || errors.Is(ctx.Err(), context.Canceled) {
		return
	}
	serve := func(w *want, e *entry.Entry, source Source) bool {
		now := f.cache.now()
		if e == nil || e.Failure() != "" || now >= e.Deadline().Add(grace) {
			return false
		}
		if now >= e.Deadline() || source == FromLocal && !e.Fresh(now) {
			source = FromStale
		}
		f.answer(ctx, w, e, source)
		return true
	}
	var asking []*want
	var tickets []*ticket
	for _, w := range wants {
		if e, trusted := f.local.Stale(w.id); !trusted || !f.cache.link.Connected() || !serve(w, e, FromLocal) {
			asking, tickets = append(asking, w), append(tickets, &ticket{id: w.id})
		}
	}
	if f.remote == nil || len(tickets) == 0 {
		return
	}
	f.remote.read(ctx, tickets, backends.Peek, func(*ticket, *entry.Entry) bool { return true })
	for i, w := range asking {
		switch t := tickets[i]; {
		case t.blind == nil:
			serve(w, t.entry, FromBackend)
		case f.local == nil && !errors.Is(t.blind, errCovered):
			serve(w, w.previous, FromBackend)
		case f.local != nil && (ctx.Err() == nil || !f.cache.link.Connected()):
			e, _ := f.local.Stale(w.id)
			serve(w, e, FromStale)
		}
	}
}
