package decorate

import (
	"cmp"
	"context"
	"hash/maphash"
	"slices"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

const (
	// News wakes a watcher. In case some is lost, it also looks at the backend every watchPoll, or every
	// deafPoll while that is not heard.
	watchPoll = backends.WatchTime / 3
	deafPoll  = 500 * time.Millisecond
	// clockPoll is how often it reads a clock that is not the system's, which may jump.
	clockPoll = 20 * time.Millisecond
	// settleTime lets another process finish a Set, which begins by removing the value, before that is looked at.
	settleTime = 250 * time.Millisecond
)

// watcher is one loop over an entry's states. It has no queue: news only makes it look again.
type watcher struct {
	wake chan struct{}
	// The family's lock guards these. news is the last that came, and stirred says that any has come since
	// the watcher began to look. doubt is when to look because the backend saw some write.
	news    Change
	stirred bool
	doubt   time.Time
}

// sight is an entry as a watcher found it.
type sight struct {
	entry  *entry
	staged bool
	// hash identifies what the backend holds, and is zero for an entry from memory.
	hash uint64
}

func (s sight) same(other sight) bool {
	switch {
	case s.entry == nil || other.entry == nil || s.staged || other.staged || s.hash == 0 && other.hash == 0:
		return s.entry == other.entry
	case s.hash != 0 && other.hash != 0:
		return s.hash == other.hash
	}
	return s.entry.written == other.entry.written
}

func (f *view) watch(ctx context.Context, id string, yield func(Change, boxed, error) bool) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(f.cache.running, cancel)()
	if f.admit(ctx, forMiss) != nil {
		return
	}
	w := f.addWatcher(id)
	defer f.removeWatcher(id, w)

	var last sight
	seed := maphash.MakeSeed()
	for first := true; ctx.Err() == nil; {
		now, news, stirred, ok := f.lookFor(ctx, w, id, seed)
		change := f.classify(last, now, news, stirred)
		switch {
		case ctx.Err() != nil || f.cache.closed():
			return
		case !ok:
			f.awaitNews(ctx, w, sight{})
			continue
		case first:
			change = ChangeNone
			fallthrough
		case change != ChangeNone:
			e := cmp.Or(now.entry, &entry{})
			if first, last = false, now; !yield(change, e.value, f.recall(e.failure)) {
				return
			}
		case now.entry != nil:
			last = now // its deadline may have moved
		}
		f.awaitNews(ctx, w, last)
	}
}

// classify returns ChangeNone if there is nothing to tell.
func (l *layers) classify(last, now sight, news Change, stirred bool) Change {
	switch {
	case now.same(last):
		return ChangeNone
	case last.staged && news == ChangeRolledBack:
		return ChangeRolledBack
	case now.staged:
		return ChangeStaged
	case now.entry != nil && news == ChangeSet:
		return ChangeSet
	case now.entry != nil:
		return ChangeLoaded
	case !last.staged && l.cache.now() >= last.entry.deadline():
		return ChangeExpired
	case l.remote == nil && !stirred:
		return ChangeNone // memory has evicted it, which does not make it wrong
	}
	return ChangeInvalidated
}

// maxLooks bounds how often a watcher looks again because news came while it looked.
const maxLooks = 3

// lookFor returns the entry and the latest news of it. ok is false in the middle of a Set, whose end is news.
func (f *view) lookFor(ctx context.Context, w *watcher, id string, seed maphash.Seed) (s sight, news Change, stirred, ok bool) {
	for range maxLooks {
		f.mu.Lock()
		stirred, w.stirred, w.doubt = stirred || w.stirred, false, time.Time{}
		f.mu.Unlock()

		s = f.sightOf(ctx, id, seed)

		f.mu.Lock()
		again := w.stirred
		news, ok = w.news, s.staged || !f.isBeingSet(id)
		f.mu.Unlock()
		if !again {
			return s, news, stirred, ok
		}
	}
	return s, news, true, ok
}

// sightOf prefers the backend to memory, which does not hear of every fill.
func (f *view) sightOf(ctx context.Context, id string, seed maphash.Seed) sight {
	if e := f.stagedEntry(id, nil); e != nil || f.disabled {
		return sight{entry: e, staged: e != nil}
	}
	if place := f.locate(id); f.remote != nil && !f.cache.replayer.queue.Covers(f.family, place) {
		f.notices.renew(ctx, f.layers)
		result := f.cache.backend.Read(ctx, f.stored, f.cache.now().time(), []backends.Read{{Entry: place, Mode: backends.Peek}})[0]
		if result.Found {
			if e, _, err := f.decode(id, result.Value); err == nil && f.knows(e) && f.cache.now() < e.deadline() {
				return sight{entry: e, hash: maphash.Bytes(seed, result.Value.Data) ^ maphash.String(seed, result.Value.Label) | 1}
			}
		}
	}
	if e := f.peekLocal(id); e != nil && f.knows(e) {
		return sight{entry: e}
	}
	return sight{}
}

// awaitNews returns when it is time to look again, or ctx has ended.
func (l *layers) awaitNews(ctx context.Context, w *watcher, last sight) {
	var poll time.Time
	if l.remote != nil {
		if poll = time.Now().Add(deafPoll); l.cache.link.heard.Load() {
			poll = time.Now().Add(watchPoll)
		}
	}
	for {
		l.mu.Lock()
		stirred, doubt := w.stirred, w.doubt
		l.mu.Unlock()
		pause := time.Duration(never)
		for _, at := range []time.Time{poll, doubt} {
			if !at.IsZero() {
				pause = min(pause, time.Until(at))
			}
		}
		if last.entry != nil && !last.staged {
			if pause = min(pause, last.entry.deadline().since(l.cache.now())); l.cache.clock != nil {
				pause = min(pause, clockPoll)
			}
		}
		if stirred || pause <= 0 || ctx.Err() != nil {
			return
		}
		timer := time.NewTimer(pause)
		select {
		case <-w.wake:
		case <-timer.C:
		case <-ctx.Done():
		}
		timer.Stop()
	}
}

func (l *layers) addWatcher(id string) *watcher {
	w := &watcher{wake: make(chan struct{}, 1)}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.watchers == nil {
		l.watchers = map[string][]*watcher{}
	}
	l.watchers[id] = append(l.watchers[id], w)
	return w
}

func (l *layers) removeWatcher(id string, w *watcher) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchers = without(l.watchers, id, w)
}

// without removes one value from a map of lists, and leaves nothing that is empty.
func without[T comparable](lists map[string][]T, id string, value T) map[string][]T {
	rest := slices.DeleteFunc(lists[id], func(other T) bool { return other == value })
	if len(rest) > 0 {
		lists[id] = rest
	} else if delete(lists, id); len(lists) == 0 {
		return nil
	}
	return lists
}

// notices keeps other processes telling this one of their fills, for as long as its watchers keep looking.
type notices struct {
	mu sync.Mutex
	// renewed is when the backend was last asked, and reconnections how often it had come back by then.
	renewed       time.Time
	reconnections uint64
}

func (n *notices) renew(ctx context.Context, l *layers) {
	n.mu.Lock()
	defer n.mu.Unlock()
	now, reconnections := time.Now(), l.cache.link.reconnections.Load()
	if now.Sub(n.renewed) >= watchPoll || reconnections != n.reconnections {
		if l.cache.backend.Watch(ctx, l.family); ctx.Err() == nil { //nolint:errcheck // polling makes up for a failure
			n.renewed, n.reconnections = now, reconnections
		}
	}
}
