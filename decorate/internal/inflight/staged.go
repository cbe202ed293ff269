package inflight

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// Update is the staged values of one optimistic update, which may be of several families. They are read in place of
// the layers and stored in neither, so withdrawing them restores nothing and can overwrite nothing.
type Update struct {
	values []*Staged
	// visible shows or hides all the values at once.
	visible atomic.Bool
}

// Staged is one value of an Update.
type Staged struct {
	ID     string
	Entry  *entry.Entry
	table  *Table
	update *Update

	// These are set by Show. number is the value's place among all that its Table has staged.
	number uint64
	// commitMu is shared by the staged values of one entry.
	commitMu *sync.Mutex

	// The Table's lock guards these. A value that is superseded is hidden. contested says that a Set of the entry has
	// begun outside the update's action.
	supersededBy Change
	contested    bool
}

// Add comes before Show.
func (u *Update) Add(t *Table, id string, e *entry.Entry) *Staged {
	s := &Staged{ID: id, Entry: e, table: t, update: u}
	u.values = append(u.values, s)
	return s
}

// Show makes the values visible, and tells the watchers.
func (u *Update) Show() {
	u.each(func(t *Table, s *Staged) {
		s.commitMu = new(sync.Mutex)
		if others := t.staged.get(s.ID); others != nil {
			s.commitMu = others[0].commitMu
		}
		t.lastStaged++
		s.number = t.lastStaged
		if t.staged.empty() {
			t.stagings.Add(1)
		}
		appendTo(&t.staged, s.ID, s)
	})
	u.visible.Store(true)
	u.each(func(_ *Table, s *Staged) { s.notifyLocked(ChangeStaged) })
}

// Withdraw ends the update. That is a rollback for the values that nothing has superseded.
func (u *Update) Withdraw() {
	u.visible.Store(false)
	u.each(func(t *Table, s *Staged) {
		s.notifyLocked(ChangeRolledBack)
		deleteFrom(&t.staged, s.ID, s)
		if t.staged.empty() {
			t.stagings.Add(1)
		}
	})
}

// each visits the values, each under its Table's lock.
func (u *Update) each(visit func(*Table, *Staged)) {
	for _, s := range u.values {
		s.table.mu.Lock()
		visit(s.table, s)
		s.table.mu.Unlock()
	}
}

// notifyLocked passes the change on only if s is the value that callers see.
func (s *Staged) notifyLocked(change Change) {
	hides := func(other *Staged) bool {
		return other.number > s.number && other.supersededBy == ChangeNone && other.update.visible.Load()
	}
	if s.supersededBy != ChangeNone || slices.ContainsFunc(s.table.staged.get(s.ID), hides) {
		change = ChangeNone
	}
	s.table.notifyLocked(s.ID, change)
}

// Standing is what has happened to an entry since a value was staged for it.
type Standing uint8

const (
	// Unchanged lets the value be stored.
	Unchanged Standing = iota
	// SetByAction says that the update's own action has chosen another value, which stays.
	SetByAction
	// InDoubt says that someone else has set or invalidated the entry. The action may have written to the source before
	// them or after, so neither value can be trusted.
	InDoubt
)

// Standing counts the value's own commit as a Set by the action.
func (s *Staged) Standing() Standing {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	return s.standingLocked()
}

func (s *Staged) standingLocked() Standing {
	switch {
	case s.contested || s.supersededBy == ChangeInvalidated:
		return InDoubt
	case s.supersededBy == ChangeSet:
		return SetByAction
	}
	return Unchanged
}

// LockCommit makes the commits of one entry reach L2 one after another.
func (s *Staged) LockCommit() (unlock func()) {
	s.commitMu.Lock()
	return s.commitMu.Unlock
}

// supersedeLocked notes a change on the entry's staged values, up to the one with this number.
func (t *Table) supersedeLocked(id string, upTo uint64, change Change) {
	for _, s := range t.staged.get(id) {
		if s.number <= upTo {
			s.supersededBy = change
		}
	}
}

func (t *Table) supersedeAllLocked(s backends.Scope) {
	t.staged.eachCovered(t.config.Keys, s, func(id string) { t.supersedeLocked(id, t.lastStaged, ChangeInvalidated) })
}

// StagingVersion tells a caller, without a lock, whether staged values may be visible. It is read before L1 is.
// Read after, it would allow this:
//
//  1. The caller reads the old value from L1, while a new one is staged and others have seen it.
//  2. The update commits, and is withdrawn.
//  3. The caller finds nothing staged, and returns the old value.
type StagingVersion uint64

// StagingVersion returns the current version.
func (t *Table) StagingVersion() StagingVersion { return StagingVersion(t.stagings.Load()) }

// NothingStaged reports whether the family had no staged value when the version was read.
func (v StagingVersion) NothingStaged() bool { return v%2 == 0 }

// Overlay sets entries[i] to the staged value of ids[i], or else to what L1 has at that same moment, which may be nil.
// So a batch sees all of an update or none.
func (t *Table) Overlay(ids []string, entries []*entry.Entry) {
	visible := map[*Update]bool{}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, id := range ids {
		entries[i] = t.stagedEntryLocked(id, visible)
		if entries[i] == nil {
			entries[i] = t.config.L1.Peek(id)
		}
	}
}

// StagedEntry returns the entry's staged value, or nil.
func (t *Table) StagedEntry(id string) *entry.Entry {
	if t.StagingVersion().NothingStaged() {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.stagedEntryLocked(id, map[*Update]bool{})
}

// stagedEntryLocked keeps in visible what it finds each update to be, since that can change without the lock.
func (t *Table) stagedEntryLocked(id string, visible map[*Update]bool) *entry.Entry {
	for _, s := range slices.Backward(t.staged.get(id)) {
		if _, known := visible[s.update]; !known {
			visible[s.update] = s.update.visible.Load()
		}
		if visible[s.update] && s.supersededBy == ChangeNone {
			return s.Entry
		}
	}
	return nil
}
