package decorate

import (
	"github.com/cachewrap/cachewrap/backends"
)

// Connected empties memory too: what was loaded during an outage may have missed an invalidation. In both
// directions the state changes first, so a read either sees the new one or is registered in time to be fenced.
func (l *link) Connected() {
	l.cache.link.SetConnected(true)
	for _, f := range l.cache.allFamilies() {
		f.reconnected()
	}
	l.cache.link.SetReady()
	l.cache.inv.ReplayNow()
}

func (l *link) Disconnected() {
	l.cache.link.SetConnected(false)
	for _, f := range l.cache.allFamilies() {
		f.distrust()
	}
	l.cache.link.SetReady()
}

func (l *link) Changed(name string) {
	if !l.cache.naming.Reversible() {
		for _, f := range l.cache.allFamilies() {
			f.changed(name)
		}
	} else if family, key, ok := l.cache.naming.Parse(name); ok {
		if f := l.cache.family(family); f != nil {
			f.changedKey(key)
		}
	}
}

func (l *link) Settled(family string, e backends.Entry) {
	if f := l.cache.family(family); f != nil {
		f.settled(e)
	}
}

// link applies what the backend hears from other processes.
type link struct{ cache *Cache }

func (l *link) Invalidated(s backends.Scope) {
	if f := l.cache.family(s.Family); f != nil {
		f.fence(s)
	}
}

func (l *link) Fence(s backends.Scope) {
	if f := l.cache.family(s.Family); f != nil {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.fenceLocked(s, nil)
		f.supersedeAll(s, ChangeInvalidated)
	}
}

func (l *link) Announce(s backends.Scope) {
	if f := l.cache.family(s.Family); f != nil && f.archive != nil {
		f.archive.add(s)
	}
}
