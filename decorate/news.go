package decorate

import (
	"cmp"
	"slices"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// Watchers and optimistic updates follow what happens to their entries.

func (l *layers) addWatcher(w *watcher) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchers = withOne(l.watchers, w.id, w)
}

func (l *layers) removeWatcher(w *watcher) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.watchers = without(l.watchers, w.id, w)
}

// withOne adds a value to a map of lists, which may be nil.
func withOne[T any](lists map[string][]T, id string, value T) map[string][]T {
	if lists == nil {
		lists = map[string][]T{}
	}
	lists[id] = append(lists[id], value)
	return lists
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

// All that follows needs the family's lock.

// tell passes on an invalidation, or another process's Set.
func (l *layers) tell(s backends.Scope) {
	change := ChangeInvalidated
	if s.Replaced {
		change = ChangeSet
	}
	l.supersedeAll(s, change)
	l.stirAll(s, change)
}

// tellEnd passes on what a ticket has done.
func (l *layers) tellEnd(t *ticket) {
	kept := t.install && !t.fenced
	switch {
	case t.sets && kept:
		l.supersede(t.id, t.outranks, ChangeSet)
		l.stir(t.id, ChangeSet)
	case t.sets:
		l.supersede(t.id, t.outranks, ChangeInvalidated)
		l.stir(t.id, ChangeSet)
	case t.stored && t.replaces && t.seen == nil:
		// A reload may have read the source before an update's action wrote there, so its value must not stay.
		l.supersede(t.id, l.staged, ChangeInvalidated)
		l.stir(t.id, ChangeSet)
	case t.stored && kept:
		l.stir(t.id, ChangeLoaded)
	case t.stored:
		l.stir(t.id, ChangeNone) // the backend may have taken it all the same
	}
}

// stir has the entry's watchers look again. ChangeNone leaves their news as it is.
func (l *layers) stir(id string, news Change) {
	for _, w := range l.watchers[id] {
		w.news, w.stirred = cmp.Or(news, w.news), true
		wait.Nudge(w.wake)
	}
}

func (l *layers) stirAll(s backends.Scope, news Change) {
	eachCovered(l, l.watchers, s, func(id string, _ []*watcher) { l.stir(id, news) })
}

// supersede notes a change on the entry's stages, up to the one with this number.
func (l *layers) supersede(id string, upTo uint64, change Change) {
	for _, s := range l.stages[id] {
		if s.number <= upTo {
			s.superseded = change
		}
	}
}

func (l *layers) supersedeAll(s backends.Scope, change Change) {
	eachCovered(l, l.stages, s, func(id string, _ []*stage) { l.supersede(id, l.staged, change) })
}

// isChanging reports whether the entry is being set, or an update of it is half shown or half withdrawn.
func (l *layers) isChanging(id string) bool {
	for t := l.slots[id].first; t != nil; t = t.next {
		if t.sets {
			return true
		}
	}
	return slices.ContainsFunc(l.stages[id], func(s *stage) bool { return !s.update.visible.Load() })
}
