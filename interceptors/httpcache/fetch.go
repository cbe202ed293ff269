package httpcache

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/task"
)

// errNotStored ends a load that leaves the entry as it is. It sends the waiters to their own handlers.
var errNotStored = errors.New("httpcache: the response is not stored")

// outcome is how a load ends.
type outcome struct {
	stored Responses
	err    error
}

// pendingLoad is a load that waits for its request to run the handler.
type pendingLoad struct {
	ctx      context.Context
	previous Responses
}

// fetch answers a request that memory cannot: from the backend, from another request's run, or from its own.
//
// The handler starts only once its load has, so a later invalidation keeps its response out. But the load runs
// on a goroutine of its own, since it must be able to end, and free its waiters, while the handler goes on
// streaming. The handler stays on the request's goroutine, with its panics and its connection.
func (v *lookup) fetch(w http.ResponseWriter) {
	busy, last := v.runs.busy(v), v.runs.lastUse(v)
	if busy && (v.needsHandler() || last != shared) {
		if last == onError {
			v.stored = v.entry.peek(v.request.Context())
		}
		v.forward(w)
		return
	}
	v.header = v.header.Clone()
	// A client that leaves with the whole body in hand must not stop that from being stored.
	ctx, abandon := context.WithCancel(context.WithoutCancel(v.request.Context()))
	defer abandon()
	ctx, source := decorate.Trace(ctx)
	loads, outcomes := make(chan pendingLoad), make(chan outcome, 1)
	// The read works on a copy of the lookup and loads at most once, since it may run at the same time as the handler.
	reader := *v
	var loaded atomic.Bool
	var err error
	read := task.Start(func() {
		err = v.entry.get(ctx, reader.consider, func(loading context.Context, previous Responses) (Responses, error) {
			if loaded.Swap(true) {
				return Responses{}, errNotStored
			}
			select {
			case loads <- pendingLoad{loading, previous}:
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
	timeout := time.NewTimer(v.maxWait)
	defer timeout.Stop()
	select {
	case t := <-loads:
		deliver := func(o outcome) {
			outcomes <- o
			read.Wait()
		}
		if v.request.Method == http.MethodHead && !v.asksForAll {
			deliver(outcome{err: errNotStored})
			v.stored = t.previous
			v.forward(w)
			return
		}
		v.runHandler(w, t, abandon, deliver)
		return
	case <-read.Done():
	case <-timeout.C:
	case <-v.request.Context().Done():
	}
	abandon()
	read.Wait()
	v.hit = reader.hit
	if v.hit == nil && err != nil { // the wait has ended before the load, so the handler may be failing
		v.stored = v.entry.peek(context.WithoutCancel(v.request.Context()))
	}
	switch {
	case v.hit == nil && v.request.Context().Err() != nil:
		v.giveUp(w)
	case err == nil && v.hit != nil && source() == decorate.FromFlight:
		v.serve(w, v.hit, v.reporter.forwarded(v.reason)+"; collapsed", time.Now())
	default:
		v.answer(w)
	}
}
