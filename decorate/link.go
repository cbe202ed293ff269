package decorate

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// link applies what the backend hears from other processes. It is the Cache's [backends.Listener].
type link struct {
	cache *Cache
	// heard says that no invalidation is being missed.
	heard         atomic.Bool
	reconnections atomic.Uint64
	// tried is closed once the first attempt to connect has ended, either way.
	tried     chan struct{}
	triedOnce sync.Once
}

// Connected empties memory too: what was loaded during an outage may have missed an invalidation. In both
// directions the state changes first, so a read either sees the new one or is registered in time to be fenced.
func (l *link) Connected() {
	l.heard.Store(true)
	l.reconnections.Add(1)
	for _, f := range l.cache.allFamilies() {
		f.reconnected()
	}
	l.open()
	wait.Nudge(l.cache.replayer.wake)
}

func (l *link) Disconnected() {
	l.heard.Store(false)
	for _, f := range l.cache.allFamilies() {
		f.distrust()
	}
	l.open()
}

func (l *link) open() { l.triedOnce.Do(func() { close(l.tried) }) }

// await holds early callers back, so that they neither bypass a backend that is about to answer nor lose
// what they load when it does.
func (l *link) await(ctx context.Context) error {
	return wait.For(ctx, l.tried)
}

func (l *link) Invalidated(s backends.Scope) { l.cache.fence(s) }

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
