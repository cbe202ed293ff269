package decorate

import (
	"context"
	"errors"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// board gives an open want a leg on the trip, a flight to wait for, or its answer. One that a background
// refresh does not take is left as it was.
func (tr *trip) board(ctx context.Context, w *want) {
	l := &tr.first
	if len(tr.legs) > 0 {
		l = new(leg)
	}
	l.arg = w.arg
	t := &l.ticket
	if t.err != nil { // an earlier want has left it unused
		*t = ticket{}
	}
	t.seen, t.arrived, t.wake, t.batch = w.previous, w.arrived, tr.wake, tr.loader.batch != nil
	tr.begin(t, &tr.run, w.id)
	t.joins = !w.alone && tr.purpose != forReload && (tr.flight != FlightOff || tr.purpose.refreshes())
	t.waits = tr.purpose == forMiss || tr.purpose == forRefresh
	t.refreshable = tr.refreshIf != nil || tr.loader.takesPrevious
	t.replaces = w.previous != nil || tr.purpose == forReload
	t.meets = tr.joinsByToken() || tr.remote != nil && tr.purpose == forBackgroundMiss
	if tr.slowGrace > 0 {
		t.began = new(time.Now())
	}

	var e *entry.Entry
	var other *ticket
	var err error
	if !tr.purpose.bypasses() {
		e, other, err = tr.enter(ctx, t)
	}
	switch {
	case e == nil && other == nil && err == nil:
		w.leg, tr.legs = l, append(tr.legs, l)
	case tr.purpose == forBackgroundRefresh:
	case err != nil:
		w.settle(FromLoader, nil, err)
	case other != nil:
		w.flight, w.source = other, 0
	default:
		tr.answer(ctx, w, e, FromLocal)
	}
}

// enter registers t, unless memory has got the entry meanwhile or there is a flight to wait for.
func (tr *trip) enter(ctx context.Context, t *ticket) (*entry.Entry, *ticket, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if e := tr.local.Peek(t.id); e != nil && tr.purpose != forReload && tr.knows(e) {
		if t.seen == nil || e.Written != t.seen.Written || e != t.seen && (tr.remote == nil || e.Failure() != "") {
			return e, nil, nil
		}
		// A value that has been invalidated since the hit must not shape the next one.
		t.previous = e
	}
	slot := tr.slots[t.id]
	if tr.remote != nil && t.seen == nil && slot.open != nil && slot.open.replaces {
		t.meets = true // the backend may still have the old value, which is a hit
	}
	if t.joins && slot.open != nil && tr.mayJoin(t, slot.open) && (!t.meets || slot.open.loading && !tr.joinsByToken()) {
		return nil, slot.open, nil
	}
	nested := slot.first != nil && flight.Nested(ctx)
	for other := slot.first; other != nil; other = other.next {
		if tr.purpose == forBackgroundRefresh && other.seen != nil && tr.joinable(other) {
			return nil, other, nil
		}
		if nested && other.Encloses(ctx) {
			return nil, nil, familyError(tr.name, flight.ErrCycle)
		}
	}
	if tr.purpose == forReload {
		t.outgoing = tr.local.Peek(t.id)
		tr.eachTicket(tr.keys.Scope(t.id), (*ticket).fence)
	}
	tr.register(t, !t.meets)
	return nil, nil, nil
}

// joinsByToken reports whether a caller must read the backend before it joins a flight. With L1 off, that
// is what makes another process's invalidation count at once.
func (l *layers) joinsByToken() bool { return l.local == nil && l.remote != nil }

// joinable needs the lock. While the link is down no fence would come, so a flight gets too old to join.
func (l *layers) joinable(t *ticket) bool {
	return !t.fenced && !t.Abandoned() && (t.heard || l.cache.now() < t.started.Add(l.cache.bound))
}

// mayJoin needs the lock. A background load that has stalled would fail every caller who waits for it, where a
// load of their own might do.
func (l *layers) mayJoin(t, other *ticket) bool {
	return l.joinable(other) && (!t.waits || !other.stalled.Load())
}

// meet returns a flight that t may wait for, now that it has read the backend. With L1 off that is one whose
// read showed the same token, and so has seen every invalidation that t has. If there is none, it opens t to
// others and returns nil.
func (l *layers) meet(t *ticket) *ticket {
	l.mu.Lock()
	defer l.mu.Unlock()
	slot := l.slots[t.id]
	if t.joins && t.landed != nil && t.landed.shown == t.token && !l.tooOld(t.landed, t) && t.landed.err != flight.ErrAbandoned { //nolint:errorlint // a loader's error may wrap it
		return t.landed
	}
	if other := slot.open; t.joins && other != nil && other != t && l.mayJoin(t, other) && l.standsIn(other, t) {
		if t.outwaits = l.tooOld(other, t); t.outwaits {
			t.arrived = l.openings
		}
		return other
	}
	l.openings++
	t.shown, t.loading, t.landed, t.opened = t.token, true, nil, l.openings
	if !t.fenced {
		slot.open = t
		l.slots[t.id] = slot
	}
	return nil
}

// tooOld reports whether other may have missed an invalidation that counts for t. With L1 off, a process that
// can reach the backend is bound at once, but has no token to compare if its read was refused or held back. Its
// caller then waits a running load out, and shares the next with all who did so too. It needs the lock.
func (l *layers) tooOld(other, t *ticket) bool {
	unsure := errors.Is(t.blind, errCovered) || errors.Is(t.blind, backends.ErrRefused)
	return unsure && l.joinsByToken() && (t.arrived == 0 || other.opened <= t.arrived)
}

// standsIn reports whether other will do for t, which has read the backend. It needs the lock.
func (l *layers) standsIn(other, t *ticket) bool {
	if l.flight == FlightDistributed && t.lease == backends.Granted && isElsewhere(other.knownLease()) {
		return false // it would go on waiting for the lease that t now has
	}
	return other.shown == t.token || !l.joinsByToken()
}
