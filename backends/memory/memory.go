// Package memory is a typed in-process cache with expiry, bounds, loaders and events. It stands on its own,
// and is the memory layer, L1, of package decorate. It imports nothing of this module but internal packages.
package memory

import (
	"context"
	"iter"
	"time"
)

// Cache maps keys to values. It is safe for concurrent use, and does not copy values.
//
// Keys are compared as a map's are, so one that holds a slice in an interface panics. A key that does not
// equal itself, such as a NaN, is never stored.
type Cache[K comparable, V any] struct {
	table table[K, V]
	// index, if set, lets Get find an entry without calling the table. It holds the hot set's entries if hot is set,
	// and otherwise all. A call through the interface would copy the key and value again, which is much of a hit's time.
	index *index[K, V]
	hot   *hotSet[K, V]

	timeline *timeline
	counters counters
	events   *queue[K, V] // nil without a listener
	flights  flights[K, V]

	ttl, refreshAfter time.Duration
}

// New returns an empty cache. Close it when it is no longer needed.
func New[K comparable, V any](cfg Config[K, V]) (*Cache[K, V], error) {
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	cfg = cfg.withDefaults()
	c := &Cache[K, V]{timeline: newTimeline(cfg.Clock), ttl: cfg.ExpireAfterWrite, refreshAfter: cfg.RefreshAfterWrite}
	if cfg.tracksAge() {
		c.timeline.start()
	}
	if cfg.CountReads {
		c.counters.reads = new(readCounts)
	}
	if cfg.OnEvent != nil {
		c.events = newQueue(cfg.Events, cfg.MaxBacklog, func(e Event[K, V]) {
			c.table.await(e.Key)
			cfg.OnEvent(e)
		})
	}
	c.flights.open()

	report := reporter[K, V]{&c.counters, c.events}
	if cfg.Policy != Adaptive || cfg.MaxEntries == 0 && cfg.MaxWeight == 0 {
		t := newOrderedTable(cfg, c.timeline, report)
		c.table = t
		if !t.readsChange() {
			c.index = t.index
		}
		return c, nil
	}
	t, err := newAdaptiveTable(cfg, c.timeline, report)
	if err != nil {
		return nil, err
	}
	c.table = t
	if t.idle == Forever {
		c.index, c.hot = t.hot.index, t.hot
	}
	return c, nil
}

// Get returns the key's value, and counts as an access.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	var now instant // zero until the clock is read
	if c.timeline.deadline != nil {
		var trusted bool
		now, trusted = c.timeline.nowIfTrusted()
		if !trusted {
			return value, false
		}
	}
	if c.index != nil {
		n := c.index.find(key)
		if now == 0 && n != nil && n.expires != never {
			now = c.timeline.now()
		}
		if n != nil && now < n.expires && (c.hot == nil || c.hot.markRead(n)) {
			c.counters.lookedUp(true)
			return n.value, true
		}
	}
	if c.index == nil || c.hot != nil {
		value, ok = c.table.get(key)
	}
	c.counters.lookedUp(ok)
	return value, ok
}

// Peek is Get without counting as an access, a hit or a miss.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	value, _, ok := c.table.peek(key)
	return value, ok
}

// Set stores a value, and returns the one it replaced.
func (c *Cache[K, V]) Set(key K, value V) (old V, replaced bool) {
	return c.SetFor(key, value, c.ttl)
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
	c.events.waitForListener()
	return old, replaced
}

func (c *Cache[K, V]) store(key K, value V, ttl time.Duration) (V, bool) {
	c.timeline.startFor(ttl)
	return c.table.set(key, value, ttl)
}

// SetTTL is SetFor with the value that the key has, and with a positive ttl fires no event. It reports
// whether the key had a value.
func (c *Cache[K, V]) SetTTL(key K, ttl time.Duration) bool {
	if ttl <= 0 {
		_, ok := c.Delete(key)
		return ok
	}
	c.timeline.startFor(ttl)
	return c.table.renew(key, ttl)
}

// Delete removes the key, and returns the value it had. The result of a load that began earlier is not stored.
func (c *Cache[K, V]) Delete(key K) (V, bool) {
	c.flights.detach(key)
	return c.table.delete(key)
}

// Clear deletes every key.
func (c *Cache[K, V]) Clear() {
	c.flights.detachAll()
	c.table.clear()
}

// All yields the entries in no stated order, without counting as an access. The cache may change meanwhile.
func (c *Cache[K, V]) All() iter.Seq2[K, V] { return c.table.all }

// Len returns the number of entries, once pending evictions are done. With a bound under [Adaptive], it may
// count some that expired within about the last second.
func (c *Cache[K, V]) Len() int {
	c.table.cleanUp()
	return c.table.len()
}

// Settle does the evictions and expiries that [Cache.Len] does, and waits until the listener has had all
// events so far. It fails only if ctx ends first. Called by a listener, it does not wait.
func (c *Cache[K, V]) Settle(ctx context.Context) error {
	c.table.cleanUp()
	return c.events.flush(ctx)
}

// Close cancels refreshes, clears the cache, waits for the listener as Settle does, and ends the cache's
// goroutines. It may be called again. Later calls still work, but nothing is refreshed or freed in the background.
func (c *Cache[K, V]) Close() {
	c.flights.stop()
	c.Clear()
	c.table.close()
	c.events.close()
}

// findable reports whether a lookup could find key again. A NaN could not, so its entry would never be freed.
func findable[K comparable](key K) bool {
	same := key
	return key == same
}
