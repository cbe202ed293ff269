package decorate

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// purpose is why a trip is made.
type purpose uint8

const (
	forMiss purpose = iota
	forBackgroundMiss
	forRefresh
	forBackgroundRefresh
	forReload
	forBypass
	// forTransaction is a bypass that takes no slot: a slot's holder may be waiting for the transaction.
	forTransaction
)

func (p purpose) mayServeOld() bool { return p < forReload }
func (p purpose) bypasses() bool    { return p >= forBypass }
func (p purpose) refreshes() bool   { return p == forRefresh || p == forBackgroundRefresh }

func (f *view) purposeOf(ctl *control) purpose {
	switch {
	case ctl.transaction().Open():
		return forTransaction
	case f.disabled || ctl.bypasses() || f.cache.closed():
		return forBypass
	case ctl != nil && ctl.reload:
		return forReload
	case f.loadsInBackground:
		return forBackgroundMiss
	}
	return forMiss
}

// trip takes one caller's entries to the backend, to one run of the loader, and back. A single call is a batch
// of one.
type trip struct {
	*view
	run     flight.Run
	loader  loader
	purpose purpose
	// legs are those that have not ended.
	legs []*leg
	// away says that a background task has taken the trip on, and loaderHasSlot that the loader's own
	// goroutine will release the slot.
	away, loaderHasSlot bool
	// wake is nudged by news of the entries, and waited is the time spent waiting for other processes.
	wake   chan struct{}
	waited time.Duration

	// Room for a single call's leg.
	first leg
	room  [1]*leg
}

// leg is one entry's part of a trip.
type leg struct {
	ticket
	job
	// These say how it ended for the trip's caller, who looks only at away if that is set.
	away bool
	// met is a flight to wait for in its place.
	met *ticket
	// loaded says that the job's value and leaderErr are the answer, and declined that a placeholder is.
	loaded, declined bool
	leaderErr        error
}

// newTrip boards the open wants. It returns nil if none of them needs a trip of its own.
func (f *view) newTrip(ctx context.Context, wants []want, load loader, purpose purpose) *trip {
	tr := &trip{view: f, loader: load, purpose: purpose}
	tr.run.Context, tr.legs = ctx, tr.room[:0]
	if f.flight == FlightDistributed {
		tr.wake = make(chan struct{}, 1)
	}
	for i := range wants {
		if w := &wants[i]; w.open {
			tr.board(ctx, w)
		}
	}
	if len(tr.legs) == 0 {
		return nil
	}
	return tr
}

// lead takes the trip as far as its caller's goroutine goes.
func (tr *trip) lead(ctx context.Context) {
	handedOver := false
	defer func() { // also when the loader panics
		if !handedOver {
			tr.finish(ctx)
		}
	}()
	switch {
	case tr.purpose == forBackgroundRefresh:
		handedOver = tr.handOver(ctx, func(ctx context.Context) {
			if tr.look(ctx) {
				tr.complete(ctx)
			}
		})
	case !tr.look(ctx):
		return
	case tr.leavesCaller():
		handedOver = tr.handOver(ctx, tr.complete)
	}
	switch {
	case handedOver:
	case tr.purpose == forBackgroundRefresh || tr.purpose == forBackgroundMiss:
		for _, l := range tr.legs {
			l.err, l.declined = flight.ErrAbandoned, true
		}
	default:
		tr.complete(ctx)
	}
}

// look reads the backend. It ends the legs that it finds there or that meet another flight, and reports
// whether any are left.
func (tr *trip) look(ctx context.Context) bool {
	if tr.remote == nil || tr.purpose.bypasses() {
		return true
	}
	mode := backends.Load
	if tr.purpose == forReload {
		mode = backends.Seize
	}
	tickets := tr.tickets()
	tr.remote.read(ctx, tickets, mode, tr.accepts)
	tr.remote.slideRemote(ctx, tickets)
	var releases []backends.Update
	tr.endLegs(func(l *leg) bool {
		if l.showLease(); l.entry != nil {
			tr.setWeight(l.entry, l.id, l.size)
			l.found, l.err, l.install = true, nil, l.size <= tr.maxValueSize
			l.lease = backends.NoLease
		} else if tr.purpose == forBackgroundRefresh && l.elsewhere() {
			tr.backoffs.pause(l.id, tr.cache.now(), false)
			l.giveUp()
		} else if ctx.Err() == nil && l.meets {
			if l.met = tr.meet(&l.ticket); l.met != nil {
				releases = tr.spareLease(releases, l)
				l.giveUp()
			}
		}
		return l.found || l.err == flight.ErrAbandoned //nolint:errorlint // set just now
	})
	tr.remote.update(ctx, releases...)
	return len(tr.legs) > 0
}

// accepts reports whether the backend's entry spares t its load.
func (tr *trip) accepts(t *ticket, e *entry.Entry) bool {
	switch {
	case tr.purpose == forReload || tr.cache.now() >= e.Deadline() || !tr.knows(e):
		return false
	case t.seen == nil:
		return t.lease == backends.NoLease
	case t.lease == backends.NoLease && e.Written != t.seen.Written && (tr.waited > 0 || !tr.due(t.id, e)):
		return true
	}
	if e.Failure() == "" {
		t.previous = e
	}
	return false
}

// complete loads and stores what look has left.
func (tr *trip) complete(ctx context.Context) {
	limited, cancel := tr.limitTime(ctx)
	defer cancel()
	err := tr.awaitTurn(limited)
	if tr.waited > 0 {
		tr.metrics.Record(ctx, metrics.Event{Kind: metrics.SharedWait, Duration: tr.waited})
	}
	if len(tr.legs) == 0 {
		return
	}
	if err == nil {
		defer tr.keepLeases(ctx)()
		err = tr.load(limited)
	}
	if err != nil {
		tr.fail(ctx, limited, err)
		return
	}
	tr.run.Returned()
	tr.store(ctx)
}

// awaitTurn waits for other processes and for a concurrency slot, never for both at once, and looks again
// after each wait. It may leave no legs.
func (tr *trip) awaitTurn(ctx context.Context) (err error) {
	for err = ctx.Err(); err == nil && len(tr.legs) > 0; err = ctx.Err() {
		switch {
		case tr.mustWait(ctx):
			err = tr.awaitOthers(ctx)
		case tr.limit == nil || tr.purpose == forTransaction || tr.limit.TryAcquire(&tr.run):
			return nil
		default:
			tr.releaseLeases(ctx, false)
			err = tr.limit.Acquire(ctx, &tr.run)
		}
		if err == nil {
			tr.look(ctx)
		}
	}
	return err
}

// load runs the loader.
func (tr *trip) load(ctx context.Context) (err error) {
	if l := tr.legs[0]; tr.loader.takesPrevious && l.previous != nil {
		l.old, l.basis = tr.results.Copy(l.previous.Value), l.previous.TrustedUntil()
	}
	start, err := time.Now(), flight.ErrPanicked
	defer func() {
		tr.metrics.Record(ctx, metrics.Event{Kind: metrics.Load, Duration: time.Since(start), Err: err})
	}()
	if tr.away || tr.loadTimeout > 0 {
		return tr.loadAside(tr.run.Enter(ctx))
	}
	defer tr.run.ReleaseSlot()
	if tr.loader.batch == nil {
		return tr.loader.single(&tr.run, &tr.legs[0].job)
	}
	jobs := make([]*job, len(tr.legs))
	for i, l := range tr.legs {
		jobs[i] = &l.job
	}
	return tr.loader.run(&tr.run, jobs)
}

// finish frees everyone who waits for the trip, here and in other processes.
func (tr *trip) finish(ctx context.Context) {
	if tr.run.Returned(); !tr.loaderHasSlot {
		tr.run.ReleaseSlot()
	}
	if tr.purpose.bypasses() {
		return // nobody knows of it
	}
	timedOut := errors.Is(ctx.Err(), context.DeadlineExceeded)
	for _, l := range tr.legs {
		failed := l.err != flight.ErrAbandoned || timedOut //nolint:errorlint // a loader's error may wrap it
		if tr.purpose.refreshes() && !l.stored && failed {
			tr.backoffs.pause(l.id, tr.cache.now(), true)
		}
		tr.end(&l.ticket)
	}
	for _, l := range tr.legs {
		if l.stored && tr.purpose == forReload {
			tr.cache.inv.Record(tr.keys.Scope(l.id))
		}
		if l.refused {
			tr.metrics.Record(ctx, metrics.Event{Kind: metrics.FillRefused})
		}
	}
	if tr.releaseLeases(ctx, true); tr.purpose == forReload {
		tr.dropUnreplaced(ctx)
	}
}

func (tr *trip) tickets() []*ticket {
	tickets := make([]*ticket, len(tr.legs))
	for i, l := range tr.legs {
		tickets[i] = &l.ticket
	}
	return tickets
}

// endLegs ends the legs for which over is true. They must hold no lease.
func (tr *trip) endLegs(over func(*leg) bool) {
	ended := func(l *leg) bool { return l.ended }
	defer func() { tr.legs = slices.DeleteFunc(tr.legs, ended) }()
	for _, l := range tr.legs {
		if over(l) {
			tr.end(&l.ticket)
		}
	}
}

// giveUp ends the chosen legs so that whoever wants them starts again.
func (tr *trip) giveUp(chosen func(*ticket) bool) {
	tr.endLegs(func(l *leg) bool { return chosen(&l.ticket) && l.giveUp() })
}

func (t *ticket) giveUp() bool {
	t.err, t.lease = flight.ErrAbandoned, backends.NoLease
	return true
}
