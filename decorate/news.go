package decorate

import (
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// Watchers and optimistic updates follow what happens to their entries. All here needs the family's lock.

// tell passes on an invalidation, or another process's Set.
func (l *layers) tell(s backends.Scope) {
	change := ChangeInvalidated
	if s.Replaced {
		change = ChangeSet
	}
	eachCovered(l, l.stages, s, func(id string, _ []*stage) { l.supersede(id, change, nil) })
	l.stirAll(s, change)
}

// tellEnd passes on what a ticket has done.
func (l *layers) tellEnd(t *ticket) {
	reload := t.replaces && t.seen == nil
	switch {
	case t.sets && t.install || reload && t.stored || t.sets && t.commits == nil:
		change := ChangeSet
		if t.fenced || !t.install {
			change = ChangeInvalidated
		}
		l.supersede(t.id, change, t.commits)
		l.stir(t.id, change)
	case t.stored || t.sets:
		l.stir(t.id, ChangeLoaded)
	}
}

func (l *layers) stir(id string, news Change) {
	for _, w := range l.watchers[id] {
		w.news, w.stirred = news, true
		nudge(w.wake)
	}
}

func (l *layers) stirAll(s backends.Scope, news Change) {
	eachCovered(l, l.watchers, s, func(id string, _ []*watcher) { l.stir(id, news) })
}

// raiseDoubt has watchers look soon, unless news comes first.
func (l *layers) raiseDoubt(s backends.Scope) {
	eachCovered(l, l.watchers, s, func(_ string, watchers []*watcher) {
		for _, w := range watchers {
			if w.doubt.IsZero() {
				w.doubt = time.Now().Add(settleTime)
				nudge(w.wake)
			}
		}
	})
}

func (l *layers) isBeingSet(id string) bool {
	for t := l.slots[id].first; t != nil; t = t.next {
		if t.sets {
			return true
		}
	}
	return false
}
