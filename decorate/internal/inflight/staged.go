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

	// The Table's lock guards this.
	supersededBy Change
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
		if others := t.staged[s.ID]; others != nil {
			s.commitMu = others[0].commitMu
		}
		t.lastStaged++
		s.number = t.lastStaged
		t.setStagedLocked(withItem(t.staged, s.ID, s))
	})
	u.visible.Store(true)
	u.each(func(_ *Table, s *Staged) { s.notifyLocked(ChangeStaged) })
}

// Withdraw ends the update. That is a rollback for the values that nothing has superseded.
func (u *Update) Withdraw() {
	u.visible.Store(false)
	u.each(func(t *Table, s *Staged) {
		s.notifyLocked(ChangeRolledBack)
		t.setStagedLocked(withoutItem(t.staged, s.ID, s))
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

func (t *Table) setStagedLocked(staged map[string][]*Staged) {
	if (staged == nil) != (t.staged == nil) {
		t.stagings.Add(1)
	}
	t.staged = staged
}

// notifyLocked passes the change on only if s is the value that callers see.
func (s *Staged) notifyLocked(change Change) {
	hides := func(other *Staged) bool {
		return other.number > s.number && other.supersededBy == ChangeNone && other.update.visible.Load()
	}
	if s.supersededBy != ChangeNone || slices.ContainsFunc(s.table.staged[s.ID], hides) {
		change = ChangeNone
	}
	s.table.notifyLocked(s.ID, change)
}

// SupersededBy returns what has happened to the entry since the value was staged. Its own commit counts too.
func (s *Staged) SupersededBy() Change {
	s.table.mu.Lock()
	defer s.table.mu.Unlock()
	return s.supersededBy
}

// LockCommit makes the commits of one entry reach L2 one after another.
func (s *Staged) LockCommit() (unlock func()) {
	s.commitMu.Lock()
	return s.commitMu.Unlock
}

// supersedeLocked notes a change on the entry's staged values, up to the one with this number.
func (t *Table) supersedeLocked(id string, upTo uint64, change Change) {
	for _, s := range t.staged[id] {
		if s.number <= upTo {
			s.supersededBy = change
		}
	}
}

func (t *Table) supersedeAllLocked(s backends.Scope, change Change) {
	eachCovered(t, t.staged, s, func(id string) { t.supersedeLocked(id, t.lastStaged, change) })
}

// Mark tells a caller, without a lock, whether staged values may be visible. It is taken before a read of L1.
// Taken after, it would allow this:
//
//  1. The caller reads the old value from L1, while a new one is staged and others have seen it.
//  2. The update commits, and is withdrawn.
//  3. The caller finds nothing staged, and returns the old value.
type Mark uint64

// Mark returns the current mark.
func (t *Table) Mark() Mark { return Mark(t.stagings.Load()) }

// NothingStaged reports whether the family had no staged value when the mark was taken.
func (m Mark) NothingStaged() bool { return m%2 == 0 }

// Overlay returns for each ID its staged value, or else what L1 has at that same moment, which may be nil. So a
// batch sees all of an update or none.
func (t *Table) Overlay(ids []string) []*entry.Entry {
	entries, visible := make([]*entry.Entry, len(ids)), map[*Update]bool{}
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, id := range ids {
		entries[i] = t.stagedEntryLocked(id, visible)
		if entries[i] == nil {
			entries[i] = t.config.L1.Peek(id)
		}
	}
	return entries
}

// StagedEntry returns the entry's staged value, or nil.
func (t *Table) StagedEntry(id string) *entry.Entry {
	if t.Mark().NothingStaged() {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.stagedEntryLocked(id, map[*Update]bool{})
}

// stagedEntryLocked keeps in visible what it finds each update to be, since that can change without the lock.
func (t *Table) stagedEntryLocked(id string, visible map[*Update]bool) *entry.Entry {
	for _, s := range slices.Backward(t.staged[id]) {
		if _, known := visible[s.update]; !known {
			visible[s.update] = s.update.visible.Load()
		}
		if visible[s.update] && s.supersededBy == ChangeNone {
			return s.Entry
		}
	}
	return nil
}
