package engine

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
)

// serveStaleOnTimeout answers the requests whose flights take too long, where there is something to answer with.
// The time counts from the start of the flight, so those who come late do not wait at all.
func (v *View) serveStaleOnTimeout(ctx context.Context, requests []Request, mode inflight.Mode) {
	if v.settings.SlowGrace == 0 || !mode.ServesCached() || mode.InBackground() {
		return
	}
	var slow []*Request
	for i := range requests {
		if r := &requests[i]; r.flight != nil {
			timed, cancel := context.WithDeadline(ctx, r.flight.Began.Add(v.settings.SlowAfter))
			err := r.flight.Wait(timed)
			cancel()
			if errors.Is(err, context.DeadlineExceeded) {
				slow = append(slow, r)
			}
		}
	}
	v.serveStale(ctx, slow, v.settings.SlowGrace)
}

// serveStaleOnFailure answers the requests whose load or refresh has failed, where there is something to answer with.
func (v *View) serveStaleOnFailure(ctx context.Context, requests []Request) {
	var failures []*Request
	for i := range requests {
		if r := &requests[i]; r.status == failed && (r.seen != nil || v.settings.FailureGrace > 0) {
			failures = append(failures, r)
		}
	}
	v.serveStale(ctx, failures, v.settings.FailureGrace)
}

// serveStale answers with what the layers hold now, and so with nothing that was invalidated meanwhile. If L2 cannot
// be reached, the last resort is the copy in L1 even if that is not trusted. With L1 off it is the call's own hit.
func (v *View) serveStale(ctx context.Context, requests []*Request, grace time.Duration) {
	if len(requests) == 0 || errors.Is(ctx.Err(), context.Canceled) {
		return
	}
	clock := &v.cache.clock
	serve := func(r *Request, e *entry.Entry, source Source) {
		now := clock.Now()
		if now >= e.Deadline() || source == FromLocal && !e.Fresh(clock, now) {
			source = FromStale
		}
		v.answer(ctx, r, e, source)
	}
	withinGrace := func(e *entry.Entry) bool {
		return e != nil && e.Failure() == "" && clock.Now() < e.Deadline().Add(grace)
	}
	var rest []*Request
	var ids []string
	for _, r := range requests {
		if e := v.trustedInL1(r.id); withinGrace(e) {
			serve(r, e, FromLocal)
		} else {
			rest, ids = append(rest, r), append(ids, r.id)
		}
	}
	if v.l2 == nil || rest == nil {
		return
	}
	// A read that is held back says nothing of the backend, so one of them is sent all the same.
	heldBackErr := sync.OnceValue(func() error { return v.l2.Inspect(ctx, ids[0])[0].Err })
	for i, peeked := range v.l2.Peek(ctx, ids...) {
		r, e, source := rest[i], peeked.Entry, FromBackend
		heldBack := errors.Is(peeked.Err, l2.ErrHeldBack)
		switch {
		case peeked.Err == nil:
		case v.l1 == nil && !heldBack:
			e = r.seen
		case v.l1 != nil && (heldBack && l2.Unreachable(ctx, heldBackErr()) || !heldBack && l2.Unreachable(ctx, peeked.Err)):
			e, _ = v.l1.Stale(r.id)
			source = FromStale
		}
		if withinGrace(e) {
			serve(r, e, source)
		}
	}
}

// trustedInL1 returns the entry in L1, even if it has expired, provided that no invalidation of it can have been
// missed for longer than the staleness bound.
func (f *Family) trustedInL1(id string) *entry.Entry {
	connected, clock := f.cache.link.Connected(), &f.cache.clock
	e, trusted := f.l1.Stale(id)
	if trusted && (connected || !e.TrustedUntil().IsZero() && !clock.Reached(e.TrustedUntil(), clock.Now())) {
		return e
	}
	return nil
}
