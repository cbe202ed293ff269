package memory

import (
	"math/rand/v2"
	"sync/atomic"
)

// Stats counts what has happened since the cache was made.
type Stats struct {
	// Hits and Misses count calls of Get and GetOrLoad, if [Config.CountReads] is set.
	Hits, Misses uint64
	// Loads counts the loaders that have ended, refreshes too. LoadErrors of them failed or panicked.
	Loads, LoadErrors uint64
	// Evictions and Expirations count what fires Evicted and Expired, with or without a listener.
	Evictions, Expirations uint64
}

// Stats returns the cache's counters.
func (c *Cache[K, V]) Stats() Stats {
	n := &c.counters
	s := Stats{LoadErrors: n.loadErrors.Load(), Loads: n.loads.Load(), Evictions: c.table.Evictions(), Expirations: c.table.Expirations()}
	if n.reads != nil {
		for i := range n.reads {
			s.Hits += n.reads[i].hits.Load()
			s.Misses += n.reads[i].misses.Load()
		}
	}
	return s
}

type counters struct {
	reads *readCounts // nil unless they are counted
	// Every hit reads the fields above, so those that writes change are on another cache line.
	_                 [56]byte
	loads, loadErrors atomic.Uint64
}

func (c *counters) lookedUp(hit bool) {
	if c.reads != nil {
		c.reads.add(hit)
	}
}

// readCounts is spread over cache lines, so that readers rarely meet on one.
type readCounts [32]struct {
	hits, misses atomic.Uint64
	_            [48]byte
}

func (r *readCounts) add(hit bool) {
	if stripe := &r[rand.Uint32()%uint32(len(r))]; hit {
		stripe.hits.Add(1)
	} else {
		stripe.misses.Add(1)
	}
}
