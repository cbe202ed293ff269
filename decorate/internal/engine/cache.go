package engine

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/snapshot"
	"github.com/cachewrap/cachewrap/internal/table"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

// Config is what the options of decorate.New give. Backend, Store, Budget, Clock and Observer may be nil.
type Config struct {
	Backend        backends.Backend
	Store          snapshots.Store
	Budget         *table.Budget
	Naming         keys.Naming
	StalenessBound time.Duration
	Clock          memory.Clock
	Logger         *zap.Logger
	Observer       func(ctx context.Context, family string, e metrics.Event)
}

// Cache is the families, and what they share.
type Cache struct {
	config      Config
	clock       entry.Clock
	link        *invalidation.Link
	invalidator *invalidation.Invalidator
	tasks       background.Tasks
	// journal is nil without a snapshot store. archive is the backend if there is a journal and it can restore.
	journal *snapshot.Journal
	archive backends.Archive

	// running ends with Close.
	running context.Context
	stop    context.CancelFunc
	closing sync.Once

	mu       sync.RWMutex
	families map[string]*Family // by canonical name
	// defined has them in order. It is only ever appended to.
	defined []*Family
}

// Start opens a zero Cache. It does not wait for the backend.
func (c *Cache) Start(config Config) error {
	c.config, c.clock, c.link = config, entry.Clock{Custom: config.Clock, Origin: time.Now()}, invalidation.NewLink()
	c.families = map[string]*Family{}
	c.running, c.stop = context.WithCancel(context.Background())
	if config.Store != nil {
		c.journal = snapshot.StartJournal(c.running, config.Store, config.Naming.Namespace, config.Logger)
		c.archive, _ = config.Backend.(backends.Archive)
	}
	c.invalidator = invalidation.New(c.running, invalidation.Config{
		Local: listener{c}, Link: c.link, Backend: config.Backend, Journal: c.journal, Archive: c.archive, Logger: config.Logger,
	})
	if config.Backend == nil {
		listener{c}.Connected()
		return nil
	}
	host := backends.Host{
		Naming: config.Naming, StalenessBound: config.StalenessBound, Listener: listener{c}, TrustUntil: c.link.Trust.Set, Logger: config.Logger,
	}
	if err := config.Backend.Start(host); err != nil {
		c.stop()
		return fmt.Errorf("decorate: %w", err)
	}
	return nil
}

// HasBackend reports whether there is an L2.
func (c *Cache) HasBackend() bool { return c.config.Backend != nil }

// Invalidate only queues the scopes if ctx has an open transaction.
func (c *Cache) Invalidate(ctx context.Context, scopes ...backends.Scope) error {
	return c.invalidator.Invalidate(ctx, controlOf(ctx).transaction(), scopes)
}

// InvalidateAll invalidates every family that is defined.
func (c *Cache) InvalidateAll(ctx context.Context) error {
	var scopes []backends.Scope
	for _, f := range c.Families() {
		scopes = append(scopes, backends.Scope{Family: f.keys.Family, Reach: backends.WholeFamily})
	}
	return c.Invalidate(ctx, scopes...)
}

// shutdownTimeout is how long Shutdown tries to deliver invalidations when its context has no deadline.
const shutdownTimeout = 5 * time.Second

// Shutdown finishes background work, and closes the cache.
func (c *Cache) Shutdown(ctx context.Context) error {
	if c.closed() {
		return c.Close()
	}
	err := c.tasks.Finish(ctx)
	if c.config.Backend != nil {
		timed := ctx
		if _, ok := ctx.Deadline(); !ok {
			var cancel context.CancelFunc
			timed, cancel = context.WithTimeout(ctx, shutdownTimeout)
			defer cancel()
		}
		c.invalidator.AwaitReplay(timed)
		if err := c.config.Backend.Drain(ctx); err != nil {
			c.config.Logger.Warn("the backend's background work is left to the next process", zap.Error(err))
		}
	}
	return errors.Join(err, c.flushAtShutdown(ctx), c.Close())
}

// Close stops the cache and its backend now. Only its first call can fail.
func (c *Cache) Close() (err error) {
	c.closing.Do(func() {
		c.mu.Lock() // so that no family is registered after those that are closed here
		c.stop()
		c.mu.Unlock()
		c.link.SetReady()
		for _, f := range c.Families() {
			f.close()
		}
		if c.config.Backend != nil {
			err = c.config.Backend.Close()
		}
		err = errors.Join(err, c.tasks.Finish(context.Background()), c.invalidator.Close())
	})
	return err
}

func (c *Cache) closed() bool { return c.running.Err() != nil }

func (c *Cache) register(f *Family) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed() {
		return invalidation.ErrClosed
	}
	if c.families[f.keys.Family] != nil {
		return errors.New("the name is already defined on this Cache; define it once and share the Family")
	}
	c.families[f.keys.Family], c.defined = f, append(c.defined, f)
	return nil
}

func (c *Cache) family(name string) *Family {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.families[name]
}

// Families returns those that are defined now, in order. The caller must not change the list.
func (c *Cache) Families() []*Family {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return slices.Clip(c.defined)
}
