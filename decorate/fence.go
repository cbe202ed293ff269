package decorate

import (
	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// A fence is an invalidation inside one process. It drops what it covers from memory, and marks the tickets
// that it covers: their callers still get their result, but nobody joins them any more, and their result
// stays out of memory. A ticket is registered before its read is sent, so no value can slip past.

func (l *layers) fence(s backends.Scope) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.fenceLocked(s, nil)
	l.tell(s)
}

// fenceLocked spares the ticket of the Set or reload that fences, if there is one.
func (l *layers) fenceLocked(s backends.Scope, spared *ticket) {
	l.eachTicket(s, func(t *ticket) {
		if t != spared {
			t.fence()
		}
	})
	l.local.Drop(s)
}

func (t *ticket) fence() {
	t.fenced = true
	wait.Nudge(t.wake)
}

func (t *ticket) change() {
	t.changed = true
	wait.Nudge(t.wake)
}

// distrust is a fence of everything that spares the copies for serving stale.
func (l *layers) distrust() {
	l.mu.Lock()
	defer l.mu.Unlock()
	all := backends.Scope{Reach: backends.WholeFamily}
	l.tell(all)
	l.eachTicket(all, (*ticket).fence)
	l.local.Distrust()
}

// changedKey takes the backend's word that someone changed an exact entry. That may be a deletion by hand, but
// is more often another process joining the lease or filling it, so callers keep sharing their load.
func (l *layers) changedKey(key string) {
	s := backends.Scope{Reach: backends.OneEntry, Entry: backends.Entry{Key: key}}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.eachTicket(s, (*ticket).change)
	l.stirAll(s, ChangeNone)
	l.local.Drop(s)
}

// changed is changedKey for a stored name that the naming cannot take apart.
func (l *layers) changed(name string) {
	if !l.byName || l.local == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, slot := range l.slots {
		for t := slot.first; t != nil; t = t.next {
			if t.group == name {
				t.change()
			}
		}
	}
	l.local.DropGroup(name)
}

func (l *layers) eachTicket(s backends.Scope, visit func(*ticket)) {
	eachCovered(l, l.slots, s, func(_ string, slot slot) {
		for t := slot.first; t != nil; t = t.next {
			visit(t)
		}
	})
}

// eachCovered visits what a map by ID has for the entries that the scope covers.
func eachCovered[T any](l *layers, byID map[string]T, s backends.Scope, visit func(id string, each T)) {
	if len(byID) == 0 {
		return
	}
	if id, ok := l.keys.OnlyID(s); ok {
		if each, ok := byID[id]; ok {
			visit(id, each)
		}
		return
	}
	for id, each := range byID {
		if s.Covers(l.keys.Locate(id)) {
			visit(id, each)
		}
	}
}
