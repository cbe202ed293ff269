package memory

import (
	"hash/maphash"
	"time"

	"github.com/cachewrap/cachewrap/internal/table"
	"github.com/cachewrap/cachewrap/internal/typewalk/inline"
)

// entry is a node of a Cache's table. Readers hold no lock, so a write makes a new one.
type entry[K comparable, V any] struct {
	table.Node
	key   K
	value V
	// limit is the deadline that the write set. The node's is earlier while the entry may expire for lack of reads.
	written, limit table.Instant
}

// entryOf returns nil for nil.
func entryOf[K comparable, V any](n *table.Node) *entry[K, V] { return inline.Outer[entry[K, V]](n) }

func sameKey[K comparable, V any](a, b *table.Node) bool {
	return entryOf[K, V](a).key == entryOf[K, V](b).key
}

// result takes a nil entry too.
func (e *entry[K, V]) result() (value V, ok bool) {
	if e == nil {
		return value, false
	}
	return e.value, true
}

// find returns the key's entry, which may have expired, or nil.
func (c *Cache[K, V]) find(key K) *entry[K, V] {
	hash := uint32(maphash.Comparable(c.seed, key))
	if e := entryOf[K, V](c.table.Guess(hash)); e != nil && e.key == key {
		return e
	}
	return entryOf[K, V](c.table.Find(hash, func(n *table.Node) bool { return entryOf[K, V](n).key == key }))
}

// peek is find for an entry that has not expired.
func (c *Cache[K, V]) peek(key K) *entry[K, V] {
	if e := c.find(key); e != nil && c.clock.NowFor(&e.Node) < e.Deadline() {
		return e
	}
	return nil
}

// access is peek that counts as an access.
func (c *Cache[K, V]) access(key K) *entry[K, V] {
	e := c.find(key)
	if e == nil {
		return nil
	}
	if deadline := e.Deadline(); deadline != table.Never {
		now := c.clock.Now()
		if now >= deadline {
			return nil
		}
		if deadline < e.limit {
			e.Extend(min(e.limit, now.Add(c.config.ExpireAfterAccess)))
		}
	}
	c.table.Use(&e.Node)
	return e
}

func (c *Cache[K, V]) newEntry(key K, value V, weight uint32, ttl time.Duration) *entry[K, V] {
	now := c.clock.Now()
	e := &entry[K, V]{key: key, value: value, written: now, limit: now.Add(ttl)}
	e.Hash, e.Weight = uint32(maphash.Comparable(c.seed, key)), weight
	return e
}

func (c *Cache[K, V]) store(key K, value V, ttl time.Duration) (old V, replaced bool) {
	weight := 1
	if c.config.Weigh != nil {
		weight = c.config.Weigh(key, value)
	}
	e := c.newEntry(key, value, table.ClampWeight(weight), ttl)
	return entryOf[K, V](c.table.Set(&e.Node, e.written, min(ttl, c.config.ExpireAfterAccess))).result()
}

// report is the table's OnChange.
func (c *Cache[K, V]) report(change table.Change, old, next *table.Node) {
	event := Event[K, V]{Kind: EventKind(change)}
	if c.events == nil || event.Kind&c.config.Events == 0 {
		return
	}
	if e := entryOf[K, V](old); e != nil {
		event.Key, event.Old = e.key, e.value
	}
	if e := entryOf[K, V](next); e != nil {
		event.Key, event.New = e.key, e.value
	}
	c.events.Push(event)
}
