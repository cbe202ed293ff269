package inflight

import (
	"github.com/cachewrap/cachewrap/backends"
)

// Fence is an invalidation inside this process. It drops what the scope covers from L1, marks the calls that it
// covers as invalidated, and supersedes the staged values. Watchers are not told yet.
func (t *Table) Fence(s backends.Scope) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fenceLocked(s, nil)
	t.supersedeAllLocked(s)
}

// Invalidated is Fence that also tells the watchers. It is for an invalidation, or another process's Set, that has
// taken effect in L2.
func (t *Table) Invalidated(s backends.Scope) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fenceLocked(s, nil)
	t.notifyOfInvalidationLocked(s)
}

// Distrust is Invalidated for all entries, but keeps the values that may be served stale.
func (t *Table) Distrust() {
	all := backends.Scope{Reach: backends.WholeFamily}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.eachCallLocked(all, (*Call).invalidate)
	t.config.L1.Distrust()
	t.notifyOfInvalidationLocked(all)
}

// Close invalidates all entries, and every call that begins from now on.
func (t *Table) Close() {
	t.mu.Lock()
	t.closed = true
	t.mu.Unlock()
	t.Invalidated(backends.Scope{Reach: backends.WholeFamily})
}

// BeginSet is the first fence of a Set, and registers its call after Prepare. commits is the staged value that it
// stores, or nil. If that entry has changed, BeginSet does nothing and returns false. within is the update whose action
// makes the Set, or nil.
func (t *Table) BeginSet(c *Call, commits *Staged, within *Update) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.supersedes = t.lastStaged
	if commits != nil {
		if commits.standingLocked() != Unchanged {
			return false
		}
		c.supersedes = commits.number
	}
	for _, s := range t.staged.get(c.ID) {
		s.contested = s.contested || s != commits && s.update != within
	}
	t.fenceLocked(t.config.Keys.Scope(c.ID), nil)
	t.registerLocked(c, t.meetLocked(c), false)
	return true
}

// FenceOthers is the second fence of a Set or a reload, once L2 has answered. It spares the call itself.
func (t *Table) FenceOthers(c *Call) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fenceLocked(t.config.Keys.Scope(c.ID), c)
}

func (t *Table) fenceLocked(s backends.Scope, spared *Call) {
	t.eachCallLocked(s, func(c *Call) {
		if c != spared {
			c.invalidate()
		}
	})
	t.config.L1.Drop(s)
}

// Fenced reports whether the call has been marked as invalidated.
func (t *Table) Fenced(c *Call) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return c.validity == invalidated
}

// KeyChanged takes the backend's word that someone has changed an exact entry. That may be a deletion by hand, but
// is more often another process joining the lease or filling it, so callers keep sharing their load.
func (t *Table) KeyChanged(key string) {
	s := backends.Scope{Reach: backends.OneEntry, Entry: backends.Entry{Key: key}}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.eachCallLocked(s, (*Call).change)
	t.config.L1.Drop(s)
	t.notifyAllLocked(s, ChangeNone)
}

// NameChanged is KeyChanged for a stored name that cannot be turned back into a key.
func (t *Table) NameChanged(name string) {
	if t.config.Keys.GroupByName == nil || t.config.L1 == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	named := backends.Scope{Reach: backends.Partition, Entry: backends.Entry{Key: name}}
	nameOf := func(id string) backends.Entry { return backends.Entry{Key: t.calls.get(id).first.group} }
	for _, id := range t.calls.byName.Covered(named, t.calls.ids, nameOf) {
		for c := range t.calls.get(id).all {
			c.change()
		}
	}
	t.config.L1.DropGroup(name)
}

// ClearChanged is called before a read or a write of L2. The read will see the changes so far, and the write's token
// check will catch them.
func (t *Table) ClearChanged(c *Call) {
	if t.config.L1 == nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.validity == changed {
		c.validity = current
	}
}

// Settled wakes those who wait for another process to load the entry, and those who watch it.
func (t *Table) Settled(e backends.Entry) {
	s := backends.Scope{Reach: backends.OneEntry, Entry: e}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.eachCallLocked(s, (*Call).wake)
	t.notifyAllLocked(s, ChangeLoaded)
}

func (t *Table) eachCallLocked(s backends.Scope, visit func(*Call)) {
	t.calls.eachCovered(t.config.Keys, s, func(id string) {
		for c := range t.calls.get(id).all {
			visit(c)
		}
	})
}
