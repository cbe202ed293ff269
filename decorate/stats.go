package decorate

import (
	"context"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
)

// Stats counts a family's events since it was defined. [EventKind] says what each is.
type Stats struct {
	LocalHits, BackendHits, Misses uint64
	// Loads includes the LoadErrors, and LoadTime is the time of them all.
	Loads, LoadErrors uint64
	LoadTime          time.Duration

	SharedWaits, StaleServed, FillsRefused, BackendErrors, Evictions, Unstored uint64
}

// Stats returns the counters of every family, by name.
func (c *Cache) Stats() map[string]Stats {
	all := map[string]Stats{}
	for _, f := range c.core.Families() {
		all[f.Name] = statsOf(f)
	}
	return all
}

// Stats returns the family's counters, which all of its views share.
func (f *Family[A, R]) Stats() Stats { return statsOf(f.view.Family) }

func statsOf(f *engine.Family) Stats {
	m := f.Metrics()
	return Stats{
		LocalHits:     m.Count(metrics.LocalHit),
		BackendHits:   m.Count(metrics.BackendHit),
		Misses:        m.Count(metrics.Miss),
		LoadErrors:    m.LoadErrors(), // before Loads, so that it is never the larger
		Loads:         m.Count(metrics.Load),
		LoadTime:      m.LoadTime(),
		SharedWaits:   m.Count(metrics.SharedWait),
		StaleServed:   m.Count(metrics.StaleServed),
		FillsRefused:  m.Count(metrics.FillRefused),
		BackendErrors: m.Count(metrics.BackendError),
		Evictions:     f.Evictions(),
		Unstored:      m.Count(metrics.Unstored),
	}
}

// Event is one thing that happened to a family. [Stats] counts them.
type Event struct {
	Family string
	Kind   EventKind
	// Duration is how long a load, a shared wait, a restore or a flush took.
	Duration time.Duration
	// Err is the error of a load, the backend, a restore or a flush, or why a result was not stored. A loader's may
	// hold its argument.
	Err error
	// Entries and Bytes are what a restore or a flush has moved.
	Entries, Bytes int64
}

// EventKind says what an [Event] is.
type EventKind uint8

// Each entry that a call asks for is one hit or one miss, unless it bypasses the cache or forces a reload. A Peek
// is neither.
const (
	// EventLocalHit is a hit in L1.
	EventLocalHit EventKind = EventKind(metrics.LocalHit)
	// EventBackendHit is a hit in L2.
	EventBackendHit EventKind = EventKind(metrics.BackendHit)
	// EventMiss is a miss of both layers.
	EventMiss EventKind = EventKind(metrics.Miss)
	// EventLoad is a run of a loader that has ended, a refresh or a whole batch too.
	EventLoad EventKind = EventKind(metrics.Load)
	// EventSharedWait is a wait for another call's read or load, or for another process's load.
	EventSharedWait EventKind = EventKind(metrics.SharedWait)
	// EventStaleServed is an expired value that was served.
	EventStaleServed EventKind = EventKind(metrics.StaleServed)
	// EventFillRefused is a result that was not stored, because an invalidation or another write came first.
	EventFillRefused EventKind = EventKind(metrics.FillRefused)
	// EventBackendError is a read or a change that the backend failed.
	EventBackendError EventKind = EventKind(metrics.BackendError)
	// EventEviction is an entry that left L1 to keep its bound.
	EventEviction EventKind = EventKind(metrics.Eviction)
	// EventRestore is an attempt to restore a snapshot that has ended.
	EventRestore EventKind = EventKind(metrics.Restore)
	// EventFlush is an attempt to flush a snapshot that has ended.
	EventFlush EventKind = EventKind(metrics.Flush)
	// EventUnstored is a result that the cache could not store, as when it is too large or cannot be encoded. One that
	// a policy or the plan leaves out is not counted.
	EventUnstored EventKind = EventKind(metrics.Unstored)
)

// String returns the name of k in snake case, without "event".
func (k EventKind) String() string {
	return nameOf(k, "local_hit", "backend_hit", "miss", "load", "shared_wait", "stale_served", "fill_refused", "backend_error", "eviction", "restore", "flush", "unstored")
}

// WithObserver has observe called for each event, with the context of the call that caused it. It is called
// concurrently, outside all locks, and on the call path, hits too, so it should be quick.
func WithObserver(observe func(context.Context, Event)) Option {
	return option(func(c *config) {
		c.core.Observer = nil
		if observe != nil {
			c.core.Observer = func(ctx context.Context, family string, e metrics.Event) {
				observe(ctx, Event{Family: family, Kind: EventKind(e.Kind), Duration: e.Duration, Err: e.Err, Entries: e.Entries, Bytes: e.Bytes})
			}
		}
	})
}
