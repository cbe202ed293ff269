package httpcache

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

// errNotStored ends a load that leaves the entry as it is. It sends the waiters to their own handlers.
var errNotStored = errors.New("httpcache: the response is not stored")

// outcome is how a load ends.
type outcome struct {
	stored Responses
	err    error
}

// turn is a load that waits for its request to run the handler.
type turn struct {
	ctx      context.Context
	previous Responses
}

// fetch answers a GET that memory cannot: from the backend, from another request's run, or from its own.
//
// The handler starts only once its load has, so any later invalidation fences what it brings. But the load runs
// on a goroutine of its own, since it must be able to end, and free its waiters, while the handler goes on
// streaming. The handler stays on the request's goroutine, with its panics and its connection.
func (v *visit) fetch(w http.ResponseWriter) {
	if v.traffic.busy(v) && (v.insistsOnHandler() || v.traffic.wasUnshared(v)) {
		v.pass(w, v.request, v.reason)
		return
	}
	v.header = v.header.Clone()
	// A client that leaves with the whole body in hand must not stop that from being stored.
	ctx, abandon := context.WithCancel(context.WithoutCancel(v.request.Context()))
	defer abandon()
	ctx, source := decorate.Trace(ctx)
	turns, outcomes := make(chan turn), make(chan outcome, 1)
	// The lookup has its own visit, and one turn: under StaleOnTimeout it goes on beside the load that it started.
	seeker := *v
	var hadTurn atomic.Bool
	var err error
	lookup := startTask(func() {
		err = v.entry.get(ctx, seeker.consider, func(loading context.Context, previous Responses) (Responses, error) {
			if hadTurn.Swap(true) {
				return Responses{}, errNotStored
			}
			select {
			case turns <- turn{loading, previous}:
			case <-ctx.Done():
				return Responses{}, ctx.Err()
			}
			select {
			case o := <-outcomes:
				return o.stored, o.err
			case <-loading.Done():
				return Responses{}, loading.Err()
			}
		})
	})
	patience := time.NewTimer(v.maxWait)
	defer patience.Stop()
	select {
	case t := <-turns:
		v.lead(w, t, abandon, func(o outcome) {
			outcomes <- o
			lookup.wait()
		})
		return
	case <-lookup.done:
	case <-patience.C:
	case <-v.request.Context().Done():
	}
	abandon()
	lookup.wait()
	switch v.hit = seeker.hit; {
	case v.hit == nil && v.request.Context().Err() != nil:
		v.refuse(w, "cancelled")
	case err == nil && v.hit != nil && source() == decorate.FromFlight:
		v.serve(w, v.hit, v.reporter.forwarded(v.reason)+"; collapsed", time.Now())
	default:
		v.answer(w)
	}
}
