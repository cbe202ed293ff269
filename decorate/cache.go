package decorate

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
	"github.com/cachewrap/cachewrap/internal/snapshot"
)

// Cache holds families, and their link to a backend. It is safe for concurrent use.
type Cache struct {
	config
	link  *invalidation.Link
	inv   *invalidation.Invalidator
	tasks background.Tasks
	// journal is nil without a snapshot store, and archive is the backend if there is one and it can restore.
	journal *snapshot.Journal
	archive backends.Archive

	// running ends with Close.
	running context.Context
	stop    context.CancelFunc
	closing sync.Once

	mu       sync.RWMutex
	families map[string]*layers // by canonical name
}

// New returns a Cache. It does not wait for the backend, and does not fail because that is down.
func New(opts ...Option) (*Cache, error) {
	cfg, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	c := &Cache{config: cfg, families: map[string]*layers{}}
	c.running, c.stop = context.WithCancel(context.Background())
	c.link = invalidation.NewLink()
	if c.store != nil {
		c.journal = snapshot.StartJournal(c.running, c.store, c.naming.Namespace, c.logger)
		c.archive, _ = c.backend.(backends.Archive)
	}
	listener := &link{c}
	c.inv = invalidation.New(c.running, invalidation.Config{Local: listener, Link: c.link, Backend: c.backend, Journal: c.journal, Archive: c.archive, Logger: c.logger})
	if c.backend == nil {
		listener.Connected()
		return c, nil
	}
	host := backends.Host{Naming: c.naming, StalenessBound: c.bound, Listener: listener, Logger: c.logger}
	if err := c.backend.Start(host); err != nil {
		c.stop()
		return nil, fmt.Errorf("decorate: %w", err)
	}
	return c, nil
}

// shutdownPatience is how long Shutdown tries to deliver invalidations when its context has no deadline.
const shutdownPatience = 5 * time.Second

// Shutdown lets background work finish, delivers pending invalidations, flushes snapshots, and then calls
// Close. It waits until ctx ends; without a deadline, it gives a backend that is down five seconds.
func (c *Cache) Shutdown(ctx context.Context) error {
	if c.closed() {
		return c.Close()
	}
	err := c.tasks.Finish(ctx)
	if c.backend != nil {
		patience := ctx
		if _, ok := ctx.Deadline(); !ok {
			var cancel context.CancelFunc
			patience, cancel = context.WithTimeout(ctx, shutdownPatience)
			defer cancel()
		}
		c.inv.AwaitReplay(patience)
		if err := c.backend.Drain(ctx); err != nil {
			c.logger.Warn("the backend's background work is left to the next process", zap.Error(err))
		}
	}
	return errors.Join(err, c.flushAtShutdown(ctx), c.Close())
}

// Close stops the Cache and its backend now. From then on calls go straight to their loaders. If
// invalidations were never delivered, or cannot be journaled within a second, the first Close returns an error that wraps [ErrPending].
func (c *Cache) Close() (err error) {
	c.closing.Do(func() {
		c.mu.Lock()
		c.stop()
		c.mu.Unlock()
		c.link.SetReady()
		for _, f := range c.allFamilies() {
			f.close()
		}
		if c.backend != nil {
			err = c.backend.Close()
		}
		err = errors.Join(err, c.tasks.Finish(context.Background()), c.inv.Close())
	})
	return err
}

func (c *Cache) now() entry.Instant { return entry.Clock{Custom: c.clock}.Now() }

func (c *Cache) closed() bool { return c.running.Err() != nil }

func (c *Cache) register(name string, f *layers) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed() {
		return ErrClosed
	}
	if c.families[name] != nil {
		return errors.New("the name is already defined on this Cache; define it once and share the Family")
	}
	c.families[name] = f
	return nil
}

func (c *Cache) family(name string) *layers {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.families[name]
}

func (c *Cache) allFamilies() []*layers {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.Collect(maps.Values(c.families))
}
