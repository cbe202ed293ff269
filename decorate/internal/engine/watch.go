package engine

import (
	"cmp"
	"context"
	"hash/maphash"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/l2"
)

const (
	// A notification wakes a watch. In case one is lost, it also polls L2: every l2.WatchInterval, or every
	// quickPoll while it cannot count on notifications.
	quickPoll = 500 * time.Millisecond
	// clockPoll is how often it reads a clock that is not the system's, which may jump.
	clockPoll = 20 * time.Millisecond
)

// watch is one loop over an entry's states.
type watch struct {
	view    *View
	id      string
	watcher *inflight.Watcher
	seed    maphash.Seed
	// last is what the user knows, once started. cause is a change that has been notified and not yet reported.
	started bool
	last    observation
	cause   inflight.Change
	// leasedAt is when it found that another process may be setting the entry.
	leasedAt time.Time
}

// observation is an entry as a watch has found it.
type observation struct {
	entry  *entry.Entry
	staged bool
	// hash identifies what L2 holds, and is zero for an entry from L1.
	hash uint64
	// label is that of the value under a plan of sets, where L2 keeps nothing else of it.
	label string
	// leased says that L2 has a lease in place of a value, and backendFailed that it gave no answer or will not
	// report changes.
	leased, backendFailed bool
}

// Watch yields the entry's state, and then each change, until ctx ends or the cache closes.
func (v *View) Watch(ctx context.Context, id string, yield func(inflight.Change, entry.Boxed, error) bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(v.cache.running, cancel)()
	if err := v.admit(ctx, inflight.Miss); err != nil {
		return
	}
	w := &watch{view: v, id: id, watcher: v.table.Watch(id), seed: maphash.MakeSeed()}
	defer w.watcher.Close()
	for more := true; more; {
		change := w.next(ctx)
		if ctx.Err() != nil || v.cache.closed() {
			return
		}
		e := cmp.Or(w.last.entry, &entry.Entry{})
		more = yield(change, v.result.Value(w.last.entry), v.policies.recall(e.Failure()))
	}
}

// next returns once last is a state to report, or ctx has ended.
//
// A change and its notification do not arrive together. A change that matches the notification at hand is reported
// at once, so that a stream of writes cannot starve the watch. Any other may be half done, or its notification may
// still be on the way, so the watch waits or catches up first.
func (w *watch) next(ctx context.Context) inflight.Change {
	if w.started {
		w.await(ctx, w.last.backendFailed)
	}
	for caughtUp := false; ctx.Err() == nil; {
		w.cause = cmp.Or(w.watcher.Take(), w.cause)
		now := w.observe(ctx)
		changing, change := w.watcher.Changing(), w.classify(now)
		switch {
		case !w.started && (now.entry != nil || !changing || w.cause == inflight.ChangeInvalidated):
			w.accept(now)
			return inflight.ChangeNone
		case w.started && change == inflight.ChangeNone:
			now.entry = cmp.Or(now.entry, w.last.entry) // an evicted entry has yet to expire
			w.accept(now)
			w.await(ctx, now.backendFailed)
		case w.started && (change == w.cause || change == inflight.ChangeExpired):
			w.accept(now)
			return change
		case changing || w.mayBeSetElsewhere(now):
			w.await(ctx, true)
		case w.view.l2 != nil && !now.backendFailed && !caughtUp:
			caughtUp = true
			w.view.cache.invalidator.CatchUp(ctx)
			continue
		default:
			w.accept(now)
			return change
		}
		caughtUp = false
	}
	return inflight.ChangeNone
}

func (w *watch) accept(now observation) {
	w.started, w.last, w.cause, w.leasedAt = true, now, inflight.ChangeNone, time.Time{}
}

// observe prefers L2 to L1, which is not told of every fill.
func (w *watch) observe(ctx context.Context) (o observation) {
	v := w.view
	if v.settings.Disabled {
		return o
	}
	if e := v.table.StagedEntry(w.id); e != nil {
		return observation{entry: e, staged: true}
	}
	usable := func(e *entry.Entry) bool { return e != nil && v.canAnswerWith(e) && v.cache.clock.Now() < e.Deadline() }
	if v.l2 != nil {
		result, reported := v.l2.Watch(ctx, w.id)
		o.backendFailed, o.leased = result.Err != nil || !reported, !result.Found && result.Token != ""
		if stored := result.Value; result.Found {
			if e, _, err := v.codec.Decode(w.id, stored); err == nil && usable(e) {
				o.entry, o.hash = e, maphash.Bytes(w.seed, stored.Data)^maphash.String(w.seed, stored.Label)|1
			}
		}
	}
	if e := v.l1.Peek(w.id); o.entry == nil && usable(e) {
		o.entry = e
	}
	if o.entry != nil && o.entry.Failure() == "" {
		o.label = v.result.Label(v.result.Value(o.entry))
	}
	return o
}

// same compares two observations. written says that a write was notified, which a clock may be too coarse to show.
func (o observation) same(other observation, written bool) bool {
	switch {
	case o.entry == nil || other.entry == nil || o.staged || other.staged || o.hash == 0 && other.hash == 0:
		return o.entry == other.entry
	case o.hash != 0 && other.hash != 0:
		return o.hash == other.hash
	case o.label != "" || other.label != "":
		return o.label == other.label
	}
	return o.entry.Written == other.entry.Written && !written
}

// classify returns ChangeNone if there is nothing to report.
func (w *watch) classify(now observation) inflight.Change {
	switch last := w.last; {
	case now.same(last, w.cause == inflight.ChangeSet || w.cause == inflight.ChangeLoaded):
		return inflight.ChangeNone
	case w.cause == inflight.ChangeRolledBack:
		return inflight.ChangeRolledBack
	case now.staged:
		return inflight.ChangeStaged
	case now.entry != nil && w.cause == inflight.ChangeSet:
		return inflight.ChangeSet
	case now.entry != nil:
		return inflight.ChangeLoaded
	case last.staged:
		return inflight.ChangeInvalidated
	case w.view.cache.clock.Now() >= last.entry.Deadline():
		return inflight.ChangeExpired
	case w.view.l2 == nil && w.cause == inflight.ChangeNone:
		return inflight.ChangeNone // L1 has evicted it, which does not make it wrong
	}
	return inflight.ChangeInvalidated
}

// mayBeSetElsewhere reports whether the value in L2 has made way for a lease, with no invalidation. That is how a
// Set begins. If its process dies, the lease lapses.
func (w *watch) mayBeSetElsewhere(now observation) bool {
	if !now.leased || w.last.entry == nil || w.cause != inflight.ChangeNone && w.cause != inflight.ChangeSet {
		return false
	}
	if w.leasedAt.IsZero() {
		w.leasedAt = time.Now()
	}
	return time.Since(w.leasedAt) < backends.LeaseTime
}

// await returns when it is time to observe again, or ctx has ended.
func (w *watch) await(ctx context.Context, soon bool) {
	cache := w.view.cache
	var poll <-chan time.Time
	if w.view.l2 != nil && (soon || !cache.link.Connected()) {
		poll = time.After(quickPoll)
	} else if w.view.l2 != nil {
		poll = time.After(l2.WatchInterval)
	}
	for !w.watcher.Notified() {
		var expiry <-chan time.Time
		if e := w.last.entry; e != nil && !w.last.staged && e.Deadline() != entry.Never {
			left := e.Deadline().Sub(cache.clock.Now())
			if left <= 0 && !soon {
				return
			} else if left <= 0 || cache.clock.Custom != nil {
				left = clockPoll // never zero, so that waiting for the end of a change cannot spin
			}
			expiry = time.After(left)
		}
		select {
		case <-w.watcher.Wake:
		case <-expiry:
			if cache.clock.Now() >= w.last.entry.Deadline() {
				return
			}
		case <-poll:
			return
		case <-ctx.Done():
			return
		}
	}
}
