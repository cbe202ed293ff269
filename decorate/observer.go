package decorate

import (
	"context"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
)

// Event is one thing that happened to a family. [Stats] counts them.
type Event struct {
	Family string
	Kind   EventKind
	// Duration is how long a load, a shared wait, a restore or a flush took.
	Duration time.Duration
	// Err is the error of a load, the backend, a restore or a flush. A loader's may hold its argument.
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
	EventLocalHit EventKind = iota
	// EventBackendHit is a hit in L2.
	EventBackendHit
	// EventMiss is a miss of both layers.
	EventMiss
	// EventLoad is a run of a loader that has ended, a refresh or a whole batch too.
	EventLoad
	// EventSharedWait is a wait for another call's read or load, or for another process's load.
	EventSharedWait
	// EventStaleServed is an expired value that was served.
	EventStaleServed
	// EventFillRefused is a result that was not stored, because an invalidation or another write came first.
	EventFillRefused
	// EventBackendError is a read or a change that the backend failed.
	EventBackendError
	// EventEviction is an entry that left L1 to keep its bound.
	EventEviction
	// EventRestore is an attempt to restore a snapshot that has ended.
	EventRestore
	// EventFlush is an attempt to flush a snapshot that has ended.
	EventFlush
)

// String returns the name of k in snake case, without "event".
func (k EventKind) String() string {
	return nameOf(k, "local_hit", "backend_hit", "miss", "load", "shared_wait", "stale_served", "fill_refused", "backend_error", "eviction", "restore", "flush")
}

// WithObserver has observe called for each event, with the context of the call that caused it. It is called
// concurrently, outside all locks, and on the call path, hits too, so it should be quick.
func WithObserver(observe func(context.Context, Event)) Option {
	return option(func(c *config) { c.observer = observe })
}

// evictionObserver is nil without an observer: L1 counts evictions by itself, and for less.
func (l *layers) evictionObserver() func() {
	if l.cache.observer == nil {
		return nil
	}
	return func() {
		defer background.Recover(l.logger)
		l.metrics.Observe(l.cache.running, metrics.Event{Kind: metrics.Eviction})
	}
}
