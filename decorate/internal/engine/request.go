package engine

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Request is one entry that a call asks for, and in the end its answer. Only the caller's goroutine touches it.
type Request struct {
	Arg entry.Boxed
	// Value and Err are the answer. Borrowed says that Value is the cache's, and must be copied for the caller.
	Value    entry.Boxed
	Err      error
	Borrowed bool

	id string
	// key is id as L1 keys it. Only a request from Lookup has one, until it is released.
	key    *keytext.Packed
	status status
	source Source
	// entry is what has answered the request, or before that, what L1 has for it.
	entry *entry.Entry
	// due says that entry should be refreshed, and seen is the entry that is being refreshed.
	due  bool
	seen *entry.Entry
	// alone says that it should join no flight, and attends that its load should not move to the background.
	alone, attends bool

	// While it is under way, it has an item in its caller's load or a flight to wait for.
	item     *item
	flight   *inflight.Call
	queuedAt uint64
}

// status is how far a Request has come. It is open until it has an answer, except while it waits. A refresh or
// GetIf can open it again.
type status uint8

const (
	open status = iota
	// waiting is for another caller's flight, queued for one whose result will not do, and waitingForOwn for the
	// caller's own load, which has moved to the background.
	waiting
	queued
	waitingForOwn
	// answered is with a value or a remembered error, and failed with any other error. absent is left out of a batch.
	answered
	failed
	absent
)

// newRequest reuses the request of a single call that has returned.
func (f *Family) newRequest() *[1]Request {
	if r, ok := f.spareRequests.Get().(*[1]Request); ok {
		return r
	}
	return &[1]Request{{key: new(keytext.Packed)}}
}

// Release ends the use of a request from Lookup.
func (f *Family) Release(r *[1]Request) {
	r[0].key.Long = ""
	*r = [1]Request{{key: r[0].key}}
	f.spareRequests.Put(r)
}

func openRequests(requests []Request) iter.Seq[*Request] {
	return func(yield func(*Request) bool) {
		for i := range requests {
			if requests[i].status == open && !yield(&requests[i]) {
				return
			}
		}
	}
}

func anyOpen(requests []Request) bool {
	for range openRequests(requests) {
		return true
	}
	return false
}

// setAnswer replaces the answer with one that has no value.
func (r *Request) setAnswer(status status, source Source, e *entry.Entry, err error) {
	r.status, r.source, r.entry, r.flight = status, source, e, nil
	r.Value, r.Err, r.Borrowed = nil, err, false
}

func (r *Request) fail(source Source, err error) { r.setAnswer(failed, source, nil, err) }

// setError takes the error of a call, which is an answer if it is remembered.
func (r *Request) setError(source Source, c *inflight.Call) {
	if c.Entry != nil {
		r.setAnswer(answered, source, c.Entry, c.Err)
	} else {
		r.fail(source, c.Err)
	}
}

func (r *Request) waitFor(c *inflight.Call, status status) { r.flight, r.status = c, status }

// answer gives r an entry that the view can answer with.
func (v *View) answer(ctx context.Context, r *Request, e *entry.Entry, source Source) {
	r.setAnswer(answered, source, e, nil)
	if e.Failure() != "" {
		r.Err = v.policies.recall(e.Failure())
	} else {
		r.Value, r.Borrowed = v.result.Value(e), true
	}
	if source == FromStale {
		v.metrics.Record(ctx, metrics.Event{Kind: metrics.StaleServed})
	}
}

// collect takes the outcome of the caller's own item, if r has one.
func (v *View) collect(ctx context.Context, r *Request) {
	it := r.item
	if it == nil {
		return
	}
	r.item = nil
	if it.inBackground { // another goroutine is writing the item
		r.waitFor(&it.Call, waitingForOwn)
		return
	}
	switch it.Outcome {
	case inflight.Hit:
		v.answer(ctx, r, it.Entry, FromBackend)
	case inflight.Loaded, inflight.Unshareable:
		r.setAnswer(answered, FromLoader, it.Entry, nil)
		r.Value = it.Value
		if it.Absent {
			r.status = absent
		}
	case inflight.Failed, inflight.Canceled:
		r.setError(FromLoader, &it.Call)
		r.Value = it.Value
	case inflight.Absent:
		r.setAnswer(absent, FromLoader, nil, nil)
	case inflight.Declined:
		r.setAnswer(answered, FromFallback, nil, nil)
	case inflight.Joined:
		r.waitFor(it.joined, waiting)
	case inflight.Queued:
		r.waitFor(it.joined, queued)
		r.queuedAt = it.QueuedAt
	}
}

// awaitFlight waits for r's flight, if it has one. r is open again if that brings nothing for it.
func (v *View) awaitFlight(ctx context.Context, r *Request, mode inflight.Mode) {
	c, status := r.flight, r.status
	if c == nil {
		return
	}
	if mode.InBackground() {
		r.setAnswer(answered, FromFallback, nil, nil)
		return
	}
	r.waitFor(nil, open)
	start, source := time.Now(), FromLoader
	err := c.Wait(ctx)
	if status != waitingForOwn {
		source = FromFlight
		v.metrics.Record(ctx, metrics.Event{Kind: metrics.SharedWait, Duration: time.Since(start)})
	}
	if errors.Is(err, context.DeadlineExceeded) {
		c.WaitTimedOut()
	}
	switch {
	case errors.Is(err, flight.ErrAbandoned):
	case errors.Is(err, flight.ErrBatchCycle):
		r.alone = true
	case errors.Is(err, flight.ErrCycle):
		r.fail(source, FamilyError(v.Name, err))
	case err != nil:
		r.fail(source, err)
	case status != queued:
		v.share(ctx, r, c, source)
		r.attends = r.attends || status == waitingForOwn && r.status == open // or it might be discarded again
	}
}

// share gives r the outcome of a flight that has ended, if that is of use to it.
func (v *View) share(ctx context.Context, r *Request, c *inflight.Call, source Source) {
	switch c.Outcome {
	case inflight.Unfinished:
		r.fail(source, FamilyError(v.Name, flight.ErrPanicked))
	case inflight.Hit:
		// It may be an error that only another view remembers, or the very value that r is to refresh.
		if v.canAnswerWith(c.Entry) && (r.seen == nil || c.Entry.Written != r.seen.Written) {
			v.answer(ctx, r, c.Entry, FromBackend)
		}
	case inflight.Loaded:
		v.answer(ctx, r, c.Entry, source)
	case inflight.Unshareable:
		r.alone = true
	case inflight.Absent:
		if v.batch {
			r.setAnswer(absent, source, nil, nil)
		}
	case inflight.Failed:
		// A single call's error does not fail a batch, whose own loader may take it for absence.
		if !v.batch || c.Batch || ctx.Err() != nil {
			r.setError(source, c)
		} else if v.policies.Absent != nil && errors.Is(c.Err, v.policies.Absent) {
			r.setAnswer(absent, source, nil, nil)
		}
	}
}
