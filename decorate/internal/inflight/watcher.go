package inflight

import (
	"cmp"
	"slices"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// Change is what has happened to an entry.
type Change uint8

// decorate.Change describes these.
const (
	ChangeNone Change = iota
	ChangeLoaded
	ChangeSet
	ChangeInvalidated
	ChangeExpired
	ChangeStaged
	ChangeRolledBack
)

// Watcher is told when an entry may have changed. It has no queue: only the last change is kept.
type Watcher struct {
	// Wake is nudged with each notification.
	Wake  chan struct{}
	table *Table
	id    string

	// The Table's lock guards these. A notification may come without a change.
	notified bool
	change   Change
}

// Watch returns a Watcher of the entry, which must be closed.
func (t *Table) Watch(id string) *Watcher {
	w := &Watcher{Wake: make(chan struct{}, 1), table: t, id: id}
	t.mu.Lock()
	defer t.mu.Unlock()
	appendTo(&t.watchers, id, w)
	return w
}

// Close ends the notifications.
func (w *Watcher) Close() {
	w.table.mu.Lock()
	defer w.table.mu.Unlock()
	deleteFrom(&w.table.watchers, w.id, w)
}

// Take clears the notifications, and returns the last change that they have brought.
func (w *Watcher) Take() Change {
	w.table.mu.Lock()
	defer w.table.mu.Unlock()
	change := w.change
	w.notified, w.change = false, ChangeNone
	return change
}

// Notified reports whether there has been a notification since Take.
func (w *Watcher) Notified() bool {
	w.table.mu.Lock()
	defer w.table.mu.Unlock()
	return w.notified
}

// Changing is Notified, and is also true while this process is setting the entry, or an update of it is half shown
// or half withdrawn. Each of those ends with a notification.
func (w *Watcher) Changing() bool {
	t := w.table
	t.mu.Lock()
	defer t.mu.Unlock()
	for c := range t.calls.get(w.id).all {
		if c.Mode == Set {
			return true
		}
	}
	return w.notified || slices.ContainsFunc(t.staged.get(w.id), func(s *Staged) bool { return !s.update.visible.Load() })
}

// notifyLocked has the entry's watchers look again. ChangeNone leaves their last change as it is.
func (t *Table) notifyLocked(id string, change Change) {
	for _, w := range t.watchers.get(id) {
		w.notified, w.change = true, cmp.Or(change, w.change)
		wait.Nudge(w.Wake)
	}
}

func (t *Table) notifyAllLocked(s backends.Scope, change Change) {
	t.watchers.eachCovered(t.config.Keys, s, func(id string) { t.notifyLocked(id, change) })
}

func (t *Table) notifyOfInvalidationLocked(s backends.Scope) {
	change := ChangeInvalidated
	if s.Replaced {
		change = ChangeSet
	}
	t.supersedeAllLocked(s)
	t.notifyAllLocked(s, change)
}

// notifyOfEndLocked tells the watchers and the staged values what a call has done.
func (t *Table) notifyOfEndLocked(c *Call) {
	kept := c.Fill.forL1() && c.validity != invalidated
	switch {
	case c.Mode == Set && kept:
		t.supersedeLocked(c.ID, c.supersedes, ChangeSet)
		t.notifyLocked(c.ID, ChangeSet)
	case c.Mode == Set:
		t.supersedeLocked(c.ID, c.supersedes, ChangeInvalidated)
		t.notifyLocked(c.ID, ChangeSet)
	case !c.Fill.HasNewValue():
	case c.Mode == Reload:
		// A reload may have read the source before an update's action wrote there, so its value must not stay.
		t.supersedeLocked(c.ID, t.lastStaged, ChangeInvalidated)
		t.notifyLocked(c.ID, ChangeSet)
	case kept:
		t.notifyLocked(c.ID, ChangeLoaded)
	default:
		t.notifyLocked(c.ID, ChangeNone) // L2 may have taken it all the same
	}
}
