// Package memory is a typed in-process cache on otter. It is the memory layer, L1, of package
// decorate, and imports nothing of this module but internal packages.
package memory

import (
	"errors"
	"iter"
	"math"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
)

// Forever is the TTL of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// Clock tells the time. It must be safe for concurrent use.
type Clock interface {
	Now() time.Time
}

// Config describes a [Cache]. The zero Config is an unbounded cache on the system's clock.
type Config[K comparable, V any] struct {
	// MaxEntries bounds the number of entries. Zero is no bound.
	MaxEntries int
	// MaxWeight bounds the sum of the entries' weights instead. Zero is no bound.
	MaxWeight int64
	// Weigh gives an entry's weight, and goes with MaxWeight. A weight below 1 counts as 1.
	Weigh func(K, V) int
	// Clock is the system's when nil.
	Clock Clock
	// OnRemove is called once for each value that leaves the cache or is replaced. Calls are made one
	// at a time, soon after the fact and outside all locks, so it may use the cache. evicted says that
	// the value went to keep a bound.
	OnRemove func(key K, value V, evicted bool)
}

// Cache maps keys to values. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	store     *otter.Cache[K, item[V]]
	removals  *removals[K, V]
	evictions atomic.Uint64
}

type item[V any] struct {
	value V
	ttl   time.Duration
}

// New returns an empty cache. Close it when it is no longer needed.
func New[K comparable, V any](cfg Config[K, V]) (*Cache[K, V], error) {
	switch {
	case cfg.MaxEntries < 0 || cfg.MaxWeight < 0:
		return nil, errors.New("memory: a bound is negative; use zero for no bound")
	case cfg.MaxEntries > 0 && cfg.MaxWeight > 0:
		return nil, errors.New("memory: both MaxEntries and MaxWeight are set; choose one")
	case (cfg.MaxWeight > 0) != (cfg.Weigh != nil):
		return nil, errors.New("memory: MaxWeight and Weigh go together; set both or neither")
	}
	c := &Cache[K, V]{}
	opts := &otter.Options[K, item[V]]{
		MaximumSize:   cfg.MaxEntries,
		MaximumWeight: uint64(cfg.MaxWeight),
		Logger:        &otter.NoopLogger{},
		ExpiryCalculator: otter.ExpiryWritingFunc(func(e otter.Entry[K, item[V]]) time.Duration {
			return e.Value.ttl
		}),
	}
	if cfg.Weigh != nil {
		opts.Weigher = func(key K, it item[V]) uint32 {
			// otter never evicts an entry that weighs nothing.
			return uint32(min(max(int64(cfg.Weigh(key, it.value)), 1), math.MaxUint32))
		}
	}
	if cfg.Clock != nil {
		opts.Clock = otterClock{cfg.Clock}
	}
	if cfg.OnRemove != nil {
		c.removals = &removals[K, V]{deliver: cfg.OnRemove}
	}
	opts.OnAtomicDeletion = func(e otter.DeletionEvent[K, item[V]]) {
		evicted := e.Cause == otter.CauseOverflow
		if evicted {
			c.evictions.Add(1)
		}
		if c.removals != nil {
			c.removals.add(removal[K, V]{e.Key, e.Value.value, evicted})
		}
	}
	var err error
	if c.store, err = otter.New(opts); err != nil {
		return nil, err
	}
	return c, nil
}

// Get returns the key's value, and counts as a use of it.
func (c *Cache[K, V]) Get(key K) (V, bool) {
	it, ok := c.store.GetIfPresent(key)
	return it.value, ok
}

// Peek is Get without counting as a use.
func (c *Cache[K, V]) Peek(key K) (V, bool) {
	e, ok := c.store.GetEntryQuietly(key)
	return e.Value.value, ok
}

// SetFor stores a value that expires after ttl, which may be [Forever]. A ttl that is not positive has
// already passed, so the key is deleted.
func (c *Cache[K, V]) SetFor(key K, value V, ttl time.Duration) {
	if ttl <= 0 { // otter would take it to mean "never"
		c.Delete(key)
		return
	}
	c.store.Set(key, item[V]{value, ttl})
}

// ExpireAfter gives the key's entry, if there is one, a new positive ttl that counts from now.
func (c *Cache[K, V]) ExpireAfter(key K, ttl time.Duration) {
	c.store.SetExpiresAfter(key, ttl)
}

// Delete removes the key, and returns the value it had.
func (c *Cache[K, V]) Delete(key K) (V, bool) {
	it, ok := c.store.Invalidate(key)
	return it.value, ok
}

// All yields the entries in no order, without counting as a use. The cache may change meanwhile.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key, it := range c.store.All() {
			if !yield(key, it.value) {
				return
			}
		}
	}
}

// Len returns the number of entries, once pending evictions are done. It may count some that expired
// within the last second.
func (c *Cache[K, V]) Len() int {
	c.store.CleanUp()
	return c.store.EstimatedSize()
}

// Evictions returns how many entries have gone to keep a bound.
func (c *Cache[K, V]) Evictions() uint64 { return c.evictions.Load() }

// Close stops the goroutine that frees expired entries. It may be called more than once.
func (c *Cache[K, V]) Close() {
	c.store.StopAllGoroutines()
}

type otterClock struct{ Clock }

func (c otterClock) NowNano() int64 { return c.Now().UnixNano() }

// Tick paces the freeing of expired entries, which needs no precision, so it runs on real time.
func (otterClock) Tick(d time.Duration) <-chan time.Time { return time.Tick(d) }
