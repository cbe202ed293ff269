// Package memory is a typed in-process cache with expiry, bounds, loaders and events. It stands on its own,
// and is built on the same table as the memory layer, L1, of package decorate. It imports nothing of this module but internal packages.
package memory

import (
	"cmp"
	"context"
	"hash/maphash"
	"iter"
	"time"

	"github.com/cachewrap/cachewrap/internal/events"
	"github.com/cachewrap/cachewrap/internal/table"
)

// Cache maps keys to values. It is safe for concurrent use, and does not copy values.
//
// Keys are compared as a map's are, so one that holds a slice in an interface panics. A key that does not
// equal itself, such as a NaN, is never stored.
type Cache[K comparable, V any] struct {
	table *table.Table
	seed  maphash.Seed
	clock table.Clock
	// The defaults of config are filled in.
	config Config[K, V]

	counters counters
	events   *events.Queue[Event[K, V]] // nil without a listener
	flights  flights[K, V]
}

// New returns an empty cache. Close it when it is no longer needed.
func New[K comparable, V any](cfg Config[K, V]) (*Cache[K, V], error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	cfg = cfg.withDefaults()
	c := &Cache[K, V]{seed: maphash.MakeSeed(), clock: table.Clock{Origin: time.Now()}, config: cfg}
	if cfg.Clock != nil {
		c.clock = table.Clock{Custom: cfg.Clock, Origin: cfg.Clock.Now()}
	}
	if cfg.CountReads {
		c.counters.reads = new(readCounts)
	}
	if cfg.OnEvent != nil {
		c.events = events.NewQueue(cfg.MaxBacklog, cfg.OnEvent)
	}
	c.flights.open()
	c.table = table.New(table.Config{
		Policy: table.Policy(cfg.Policy), Bound: cmp.Or(int64(cfg.MaxEntries), cfg.MaxWeight, table.Unbounded), Clock: c.clock,
		SameKey: sameKey[K, V], OnChange: c.report,
	})
	return c, nil
}

// Get returns the key's value, and counts as an access.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	e := c.access(key)
	c.counters.lookedUp(e != nil)
	if e == nil {
		return value, false
	}
	return e.value, true
}

// Peek is Get without counting as an access, a hit or a miss.
func (c *Cache[K, V]) Peek(key K) (V, bool) { return c.peek(key).result() }

// Set stores a value, and returns the one it replaced.
func (c *Cache[K, V]) Set(key K, value V) (old V, replaced bool) {
	return c.SetFor(key, value, c.config.ExpireAfterWrite)
}

// SetFor is Set with ttl, which may be [Forever], in place of [Config.ExpireAfterWrite]. A ttl that is not
// positive has already passed, so the key is deleted.
func (c *Cache[K, V]) SetFor(key K, value V, ttl time.Duration) (old V, replaced bool) {
	if ttl <= 0 || !findable(key) {
		return c.Delete(key)
	}
	// No load may overwrite this value. The first detach stops a running load, and the second closes this race:
	//  1. The first detach finds no load.
	//  2. GetOrLoad misses, and starts a load.
	//  3. This value is stored, and that load would later replace it.
	c.flights.detach(key)
	old, replaced = c.store(key, value, ttl)
	c.flights.detach(key)
	c.events.Wait()
	return old, replaced
}

// SetTTL is SetFor with the value that the key has, and with a positive ttl fires no event. It reports
// whether the key had a value.
func (c *Cache[K, V]) SetTTL(key K, ttl time.Duration) bool {
	if ttl <= 0 {
		_, ok := c.Delete(key)
		return ok
	}
	for {
		old := c.peek(key)
		if old == nil {
			return false
		}
		next := c.newEntry(old.key, old.value, old.Weight, ttl)
		if c.table.Renew(&old.Node, &next.Node, next.written, min(ttl, c.config.ExpireAfterAccess)) {
			return true
		}
	}
}

// Delete removes the key, and returns the value it had. The result of a load that began earlier is not stored.
func (c *Cache[K, V]) Delete(key K) (value V, ok bool) {
	c.flights.detach(key)
	for e := c.find(key); e != nil; e = c.find(key) {
		switch c.table.Remove(&e.Node) {
		case table.Removed:
			return e.value, true
		case table.Expired:
			return value, false
		}
	}
	return value, false
}

// Clear deletes every key.
func (c *Cache[K, V]) Clear() {
	c.flights.detachAll()
	c.table.Clear()
}

// All yields the entries in no stated order, without counting as an access. The cache may change meanwhile.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for _, n := range c.table.Nodes() {
			if e := c.peek(entryOf[K, V](n).key); e != nil && !yield(e.key, e.value) {
				return
			}
		}
	}
}

// Len frees the entries that have expired, and counts the others.
func (c *Cache[K, V]) Len() int {
	c.table.Expire()
	return c.table.Len()
}

// Settle frees the entries that have expired, and waits until the listener has had all
// events so far. It fails only if ctx ends first. Called by a listener, it does not wait.
func (c *Cache[K, V]) Settle(ctx context.Context) error {
	c.table.Expire()
	return c.events.Flush(ctx)
}

// Close cancels refreshes, clears the cache, waits for the listener as Settle does, and ends the cache's
// goroutines. It may be called again. Later calls still work, but nothing is refreshed or freed in the background.
func (c *Cache[K, V]) Close() {
	c.flights.stop()
	c.Clear()
	c.table.Close()
	c.events.Close()
}

// findable reports whether a lookup could find key again. A NaN could not, so its entry would never be freed.
func findable[K comparable](key K) bool {
	same := key
	return key == same
}
