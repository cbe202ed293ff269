package decorate

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// want is one entry that a call asks for, and in the end its answer. Only the caller's goroutine touches it.
type want struct {
	id  string
	arg entry.Boxed
	// open says that it needs a trip, and alone that it should join nobody else's.
	open, alone bool
	// due says that entry should be refreshed, and previous is the entry that is being.
	due      bool
	previous *entry.Entry
	// While it is under way it has a leg of its caller's trip, or a flight to wait for.
	leg    *leg
	flight *ticket
	// These are those of the last leg that met a flight.
	outwaits bool
	arrived  uint64

	source Source
	entry  *entry.Entry
	value  entry.Boxed
	err    error
	// borrowed says that value is the cache's, and must be copied for the caller.
	borrowed bool
	// failed says that err is not an answer, such as a remembered error is. absent says that a batch has none.
	failed, absent bool
}

// wantPool has the wants of single calls that have returned.
type wantPool struct{ pool sync.Pool }

func (p *wantPool) take() *[1]want {
	if w, ok := p.pool.Get().(*[1]want); ok {
		return w
	}
	return new([1]want)
}

func (p *wantPool) give(w *[1]want) {
	*w = [1]want{}
	p.pool.Put(w)
}

// answer settles w with an entry that the view knows.
func (f *view) answer(ctx context.Context, w *want, e *entry.Entry, source Source) {
	w.settle(source, e, nil)
	if e.Failure() != "" {
		w.err = f.recall(e.Failure())
	} else {
		w.value, w.borrowed = e.Value, true
	}
	if source == FromStale {
		f.metrics.Record(ctx, metrics.Event{Kind: metrics.StaleServed})
	}
}

// settle clears the value. An error that comes with an entry is a remembered one.
func (w *want) settle(source Source, e *entry.Entry, err error) {
	w.open, w.leg, w.flight, w.outwaits = false, nil, nil, false
	w.source, w.entry, w.value, w.borrowed = source, e, nil, false
	w.absent = err == errAbsent //nolint:errorlint // it never reaches a loader, so none wraps it
	w.err, w.failed = err, err != nil && e == nil && !w.absent
}

// fly settles the open wants: each joins a flight or goes on the caller's own trip, until it has an answer.
func (f *view) fly(ctx context.Context, wants []want, load loader, purpose purpose) {
	if anyOpen(wants) {
		f.local.AwaitListener(ctx)
	}
	for anyOpen(wants) {
		if err := f.admit(ctx, purpose); err != nil {
			for i := range wants {
				if wants[i].open {
					wants[i].settle(FromLoader, nil, err)
				}
			}
			return
		}
		if f.keeper != nil && f.keeper.RestoresOnDemand() && (purpose == forMiss || purpose == forBackgroundMiss) {
			f.demand(ctx, wants)
		}
		if tr := f.newTrip(ctx, wants, load, purpose); tr != nil {
			tr.lead(ctx)
		}
		for i := range wants {
			f.collect(ctx, &wants[i])
		}
		if f.slowGrace > 0 && (purpose == forMiss || purpose == forRefresh) {
			f.serveSlow(ctx, wants)
		}
		for i := range wants {
			if w := &wants[i]; w.flight != nil && purpose == forBackgroundMiss {
				w.settle(FromFallback, nil, nil)
			} else if w.flight != nil {
				f.follow(ctx, w, load)
			}
		}
	}
}

func anyOpen(wants []want) bool {
	for i := range wants {
		if wants[i].open {
			return true
		}
	}
	return false
}

// admit lets a call go on to the backend and the loader.
func (l *layers) admit(ctx context.Context, purpose purpose) error {
	if err := ctx.Err(); err != nil || l.remote == nil || purpose.bypasses() {
		return err
	}
	return l.cache.link.Await(ctx)
}

// collect takes what the caller's own trip brought for w, or else notes the flight to wait for. A leg that was
// given up leaves w open.
func (f *view) collect(ctx context.Context, w *want) {
	l := w.leg
	if l == nil {
		return
	}
	switch w.leg = nil; {
	case l.away:
		w.flight, w.source = &l.ticket, FromLoader
	case l.met != nil:
		w.flight, w.outwaits, w.arrived = l.met, l.outwaits, l.arrived
	case l.found:
		f.answer(ctx, w, l.entry, FromBackend)
	case l.loaded:
		w.settle(FromLoader, l.entry, l.leaderErr)
		w.value = l.value
	case l.declined:
		w.settle(FromFallback, nil, nil)
	}
}

// follow waits for a flight, and leaves w open if that brings nothing for it.
func (f *view) follow(ctx context.Context, w *want, load loader) {
	t, source := w.flight, FromLoader
	start := time.Now()
	err := t.Wait(ctx)
	if w.source != FromLoader {
		source = FromFlight
		f.metrics.Record(ctx, metrics.Event{Kind: metrics.SharedWait, Duration: time.Since(start)})
	}
	if errors.Is(err, context.DeadlineExceeded) && t.unbounded.Load() {
		t.stalled.Store(true)
	}
	if err == nil && w.outwaits {
		err = flight.ErrAbandoned
	}
	w.flight, w.source, w.outwaits = nil, 0, false
	var e *entry.Entry
	if err == nil {
		e, err = t.entry, t.err
	}
	batch := load.batch != nil
	//nolint:errorlint // a loader's error may wrap these, and must stay as it is
	switch err {
	case nil:
		if t.found {
			source = FromBackend
		}
		// What a mere read has found may be an error of another view, or the very value to refresh.
		if f.knows(e) && (!t.found || w.previous == nil || e.Written != w.previous.Written) {
			f.answer(ctx, w, e, source)
		}
	case flight.ErrAbandoned:
	case errUnshared:
		w.alone = true
	case errAbsent:
		if batch {
			w.settle(source, nil, err)
		}
	case flight.ErrCycle, flight.ErrPanicked:
		w.settle(source, nil, familyError(f.name, err))
	default:
		switch {
		case !batch || t.batch || ctx.Err() != nil:
			w.settle(source, e, err)
		case f.absent != nil && errors.Is(err, f.absent):
			w.settle(source, nil, errAbsent)
		} // otherwise it is one entry's error, which the batch's own loader may take for absence
	}
}
