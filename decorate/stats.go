package decorate

import (
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Stats counts a family's events since it was defined. [EventKind] says what each is.
type Stats struct {
	LocalHits, BackendHits, Misses uint64
	// Loads includes the LoadErrors, and LoadTime is the time of them all.
	Loads, LoadErrors uint64
	LoadTime          time.Duration

	SharedWaits, StaleServed, FillsRefused, BackendErrors, Evictions uint64
}

// Stats returns the counters of every family, by name.
func (c *Cache) Stats() map[string]Stats {
	all := map[string]Stats{}
	for _, f := range c.allFamilies() {
		all[f.name] = f.stats()
	}
	return all
}

// Stats returns the family's counters, which all of its views share.
func (f *Family[A, R]) Stats() Stats { return f.view.stats() }

type counters struct {
	byKind     [eventKinds]atomic.Uint64
	loadErrors atomic.Uint64
	loadTime   atomic.Int64
	// stripes take most hits in L1, each on a cache line of its own.
	stripes [64]struct {
		_    [56]byte
		hits atomic.Uint64
	}
}

// addLocalHit takes the room of the call, whose place tells goroutines apart.
func (c *counters) addLocalHit(room *keytext.Buffer) {
	c.stripes[room.Stripe()%uint8(len(c.stripes))].hits.Add(1)
}

func (c *counters) add(e Event) {
	if c.byKind[e.Kind].Add(1); e.Kind == EventLoad {
		if c.loadTime.Add(int64(e.Duration)); e.Err != nil {
			c.loadErrors.Add(1)
		}
	}
}

func (l *layers) stats() Stats {
	c := &l.counters
	s := Stats{
		LocalHits:     c.byKind[EventLocalHit].Load(),
		BackendHits:   c.byKind[EventBackendHit].Load(),
		Misses:        c.byKind[EventMiss].Load(),
		LoadErrors:    c.loadErrors.Load(),
		Loads:         c.byKind[EventLoad].Load(),
		LoadTime:      time.Duration(c.loadTime.Load()),
		SharedWaits:   c.byKind[EventSharedWait].Load(),
		StaleServed:   c.byKind[EventStaleServed].Load(),
		FillsRefused:  c.byKind[EventFillRefused].Load(),
		BackendErrors: c.byKind[EventBackendError].Load(),
	}
	for i := range c.stripes {
		s.LocalHits += c.stripes[i].hits.Load()
	}
	if l.local != nil {
		s.Evictions = l.local.entries.Evictions()
	}
	return s
}
