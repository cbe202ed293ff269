package decorate

import (
	"cmp"
	"context"
	"hash/maphash"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

const (
	// News wakes a watcher. In case some is lost, it also looks at the backend every watchPoll, or every
	// quickPoll while it cannot count on news.
	watchPoll = backends.WatchTime / 3
	quickPoll = 500 * time.Millisecond
	// clockPoll is how often it reads a clock that is not the system's, which may jump.
	clockPoll = 20 * time.Millisecond
)

// watcher is one loop over an entry's states. It has no queue: news only makes it look again.
type watcher struct {
	*view
	id   string
	wake chan struct{}
	// The family's lock guards these. news is the last that has come since the watcher began to look, and
	// stirred says that it should look again, with news or without.
	news    Change
	stirred bool

	// These are the loop's. last is what its user knows, once started, and cause is news that is not used up.
	seed    maphash.Seed
	started bool
	last    sight
	cause   Change
	// leasedAt is when it found that another process may be setting the entry.
	leasedAt time.Time
}

func (f *view) watch(ctx context.Context, id string, yield func(Change, entry.Boxed, error) bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(f.cache.running, cancel)()
	if f.admit(ctx, forMiss) != nil {
		return
	}
	w := &watcher{view: f, id: id, wake: make(chan struct{}, 1), seed: maphash.MakeSeed()}
	f.addWatcher(w)
	defer f.removeWatcher(w)
	for {
		change := w.next(ctx)
		if ctx.Err() != nil || f.cache.closed() {
			return
		}
		if e := cmp.Or(w.last.entry, &entry.Entry{}); !yield(change, e.Value, f.recall(e.Failure())) {
			return
		}
	}
}

// next returns once last is a state to tell of, or ctx has ended.
//
// A change and its news do not come together. What the news at hand accounts for is told at once, so that no
// stream of writes can starve a watcher. Anything else may be half of a change, or one whose news is on its way.
func (w *watcher) next(ctx context.Context) Change {
	if w.started {
		w.awaitNews(ctx, w.last.blind)
	}
	for caughtUp := false; ctx.Err() == nil; {
		now, changing := w.look(ctx)
		change := w.classify(now)
		switch {
		case !w.started && (now.entry != nil || !changing || w.cause == ChangeInvalidated):
			w.settle(now)
			return ChangeNone
		case w.started && change == ChangeNone:
			if now.entry == nil { // an evicted entry has yet to expire
				now.entry = w.last.entry
			}
			w.settle(now)
			w.awaitNews(ctx, now.blind)
		case w.started && (change == w.cause || change == ChangeExpired):
			w.settle(now)
			return change
		case changing || w.mayBeSetElsewhere(now):
			w.awaitNews(ctx, true)
		case w.remote != nil && !now.blind && !caughtUp:
			caughtUp = true
			w.cache.inv.CatchUp(ctx)
			continue
		default:
			w.settle(now)
			return change
		}
		caughtUp = false
	}
	return ChangeNone
}

func (w *watcher) settle(now sight) {
	w.started, w.last, w.cause, w.leasedAt = true, now, ChangeNone, time.Time{}
}

// look takes the news, and then finds the entry. changing says that this process was changing it meanwhile, which
// always ends with a stir.
func (w *watcher) look(ctx context.Context) (now sight, changing bool) {
	w.mu.Lock()
	w.cause, w.news, w.stirred = cmp.Or(w.news, w.cause), ChangeNone, false
	w.mu.Unlock()

	now = w.sightOf(ctx, w.id, w.seed)

	w.mu.Lock()
	defer w.mu.Unlock()
	return now, w.stirred || w.isChanging(w.id)
}

// classify returns ChangeNone if there is nothing to tell.
func (w *watcher) classify(now sight) Change {
	switch last := w.last; {
	case now.same(last, w.cause == ChangeSet || w.cause == ChangeLoaded):
		return ChangeNone
	case w.cause == ChangeRolledBack:
		return ChangeRolledBack
	case now.staged:
		return ChangeStaged
	case now.entry != nil && w.cause == ChangeSet:
		return ChangeSet
	case now.entry != nil:
		return ChangeLoaded
	case last.staged:
		return ChangeInvalidated
	case w.cache.now() >= last.entry.Deadline():
		return ChangeExpired
	case w.remote == nil && w.cause == ChangeNone:
		return ChangeNone // memory has evicted it, which does not make it wrong
	}
	return ChangeInvalidated
}

// mayBeSetElsewhere reports whether the backend's value has made way for a lease, with no invalidation. That is
// how a Set begins. If its process dies, the lease lapses.
func (w *watcher) mayBeSetElsewhere(now sight) bool {
	if !now.leased || w.last.entry == nil || w.cause != ChangeNone && w.cause != ChangeSet {
		return false
	}
	if w.leasedAt.IsZero() {
		w.leasedAt = time.Now()
	}
	return time.Since(w.leasedAt) < backends.LeaseTime
}

// awaitNews returns when it is time to look again, or ctx has ended.
func (w *watcher) awaitNews(ctx context.Context, soon bool) {
	var poll <-chan time.Time
	if w.remote != nil && (soon || !w.cache.link.Connected()) {
		poll = time.After(quickPoll)
	} else if w.remote != nil {
		poll = time.After(watchPoll)
	}
	for !w.isStirred() {
		var tick <-chan time.Time
		if e := w.last.entry; e != nil && !w.last.staged && e.Deadline() != entry.Never {
			left := e.Deadline().Sub(w.cache.now())
			if left <= 0 && !soon {
				return
			} else if left <= 0 || w.cache.clock != nil {
				left = clockPoll // never zero, so that waiting for the end of a change cannot spin
			}
			tick = time.After(left)
		}
		select {
		case <-w.wake:
		case <-tick:
			if w.cache.now() >= w.last.entry.Deadline() {
				return
			}
		case <-poll:
			return
		case <-ctx.Done():
			return
		}
	}
}

func (w *watcher) isStirred() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.stirred
}
