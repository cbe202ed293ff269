package decorate

import (
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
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

func (l *layers) stats() Stats {
	c := &l.metrics
	s := Stats{
		LocalHits:     c.Count(metrics.LocalHit),
		BackendHits:   c.Count(metrics.BackendHit),
		Misses:        c.Count(metrics.Miss),
		LoadErrors:    c.LoadErrors(),
		Loads:         c.Count(metrics.Load),
		LoadTime:      c.LoadTime(),
		SharedWaits:   c.Count(metrics.SharedWait),
		StaleServed:   c.Count(metrics.StaleServed),
		FillsRefused:  c.Count(metrics.FillRefused),
		BackendErrors: c.Count(metrics.BackendError),
	}
	s.Evictions = l.local.Evictions()
	return s
}
