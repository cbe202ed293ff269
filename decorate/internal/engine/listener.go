package engine

import (
	"context"

	"github.com/cachewrap/cachewrap/backends"
)

// listener passes invalidations to the families: those of other processes as the [backends.Listener], and those of
// this one as the [invalidation.Local].
type listener struct{ cache *Cache }

// Connected empties L1, since what was loaded during an outage may have missed an invalidation. Here and in
// Disconnected the link's state changes before the fence, so a call either sees the new state or is fenced.
func (l listener) Connected() {
	l.cache.link.SetConnected(true)
	for _, f := range l.cache.Families() {
		f.table.Invalidated(backends.Scope{Reach: backends.WholeFamily})
		if f.snapshots != nil {
			f.snapshots.Wake() // the backend may have lost its data
		}
	}
	l.cache.link.SetReady()
	l.cache.invalidator.ReplayNow()
}

func (l listener) Disconnected() {
	l.cache.link.SetConnected(false)
	for _, f := range l.cache.Families() {
		f.table.Distrust()
	}
	l.cache.link.Trust.Lift() // what is stored from now on has a deadline of its own
	l.cache.link.SetReady()
}

func (l listener) Fence(s backends.Scope) {
	if f := l.cache.family(s.Family); f != nil {
		f.table.Fence(s)
	}
}

func (l listener) Invalidated(s backends.Scope) {
	if f := l.cache.family(s.Family); f != nil {
		f.table.Invalidated(s)
	}
}

func (l listener) Announce(s backends.Scope) {
	if f := l.cache.family(s.Family); f != nil && f.archive != nil {
		_ = f.archive.Log(context.Background(), []backends.Scope{s}) // it never fails
	}
}

func (l listener) Changed(name string) {
	naming := &l.cache.config.Naming
	if !naming.Reversible() {
		for _, f := range l.cache.Families() {
			f.table.NameChanged(name)
		}
	} else if family, key, ok := naming.Parse(name); ok {
		if f := l.cache.family(family); f != nil {
			f.table.KeyChanged(key)
		}
	}
}

func (l listener) Settled(family string, e backends.Entry) {
	if f := l.cache.family(family); f != nil {
		f.table.Settled(e)
	}
}
