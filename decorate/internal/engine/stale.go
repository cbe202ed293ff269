package engine

import (
	"context"
	"errors"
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

// serveStale answers with what the layers hold now, and so with nothing that was invalidated meanwhile. If L2
// cannot say, the last resort is the copy in L1 even if that is not trusted, or with L1 off the call's own hit.
func (v *View) serveStale(ctx context.Context, requests []*Request, grace time.Duration) {
	if len(requests) == 0 || errors.Is(ctx.Err(), context.Canceled) {
		return
	}
	serve := func(r *Request, e *entry.Entry, source Source) {
		now := v.cache.clock.Now()
		if now >= e.Deadline() || source == FromLocal && !e.Fresh(now) {
			source = FromStale
		}
		v.answer(ctx, r, e, source)
	}
	withinGrace := func(e *entry.Entry) bool {
		return e != nil && e.Failure() == "" && v.cache.clock.Now() < e.Deadline().Add(grace)
	}
	var rest []*Request
	var ids []string
	for _, r := range requests {
		connected := v.cache.link.Connected()
		if e, trusted := v.l1.Stale(r.id); connected && trusted && withinGrace(e) {
			serve(r, e, FromLocal)
		} else {
			rest, ids = append(rest, r), append(ids, r.id)
		}
	}
	if v.l2 == nil || rest == nil {
		return
	}
	for i, peeked := range v.l2.Peek(ctx, ids...) {
		r, e, source := rest[i], peeked.Entry, FromBackend
		switch {
		case peeked.Err == nil:
		case v.l1 == nil && !errors.Is(peeked.Err, l2.ErrHeldBack):
			e = r.seen
		case ctx.Err() == nil || !v.cache.link.Connected():
			e, _ = v.l1.Stale(r.id)
			source = FromStale
		}
		if withinGrace(e) {
			serve(r, e, source)
		}
	}
}

// fallBack gives a request its placeholder, or the fallback for its error.
func (v *View) fallBack(ctx context.Context, r *Request) {
	p := &v.policies
	switch {
	case r.source == FromFallback: // a placeholder is due
	case r.Err == nil || p.Fallback == nil || p.LoadInBackground || errors.Is(ctx.Err(), context.Canceled):
		return
	case v.batch && v.LeavesOut(r):
		return
	}
	value, err := p.Fallback(ctx, r.Arg, r.Err)
	r.settle(answered, FromFallback, nil, err)
	r.Value = value
}
