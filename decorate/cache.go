package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
)

// Cache holds families, and their link to a backend. It is safe for concurrent use.
type Cache struct {
	core      engine.Cache
	defaults  []FamilyOption
	overrides map[string][]FamilyOption
}

// New returns a Cache. It does not wait for the backend, and does not fail because that is down.
func New(opts ...Option) (*Cache, error) {
	cfg, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	c := &Cache{defaults: cfg.defaults, overrides: cfg.overrides}
	if err := c.core.Start(cfg.core); err != nil {
		return nil, err
	}
	return c, nil
}

// Shutdown lets background work finish, delivers pending invalidations, flushes snapshots, and then calls
// Close. It waits until ctx ends; without a deadline, it gives a backend that is down five seconds.
func (c *Cache) Shutdown(ctx context.Context) error { return c.core.Shutdown(ctx) }

// Close stops the Cache and its backend now. From then on calls go straight to their loaders. If invalidations were
// never delivered, or cannot be journaled within a second, the first Close returns an error that wraps [ErrPending].
func (c *Cache) Close() error { return c.core.Close() }

var (
	// ErrPending says that an invalidation has taken effect in this process, but has not reached the backend.
	// It is replayed in the background for as long as the Cache is open. From Close and Shutdown it says that
	// some were never delivered, and are lost.
	ErrPending = invalidation.ErrPending
	// ErrClosed is the error of a change to a Cache that is closed.
	ErrClosed = invalidation.ErrClosed
)
