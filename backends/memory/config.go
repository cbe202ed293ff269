package memory

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"
)

// Forever is the TTL of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// Policy chooses the entry to evict when a write takes a cache over its bound.
type Policy uint8

const (
	// Adaptive weighs how often and how recently a key was used. Its reads take no lock.
	Adaptive Policy = iota
	// LRU evicts exactly the entry that was read or written longest ago. Its reads take a lock.
	LRU
	// FIFO evicts exactly the entry that was created first.
	FIFO
)

// Config describes a [Cache]. The zero Config is unbounded and never expires anything.
type Config[K comparable, V any] struct {
	// MaxEntries bounds the number of entries. Zero is no bound.
	MaxEntries int
	// MaxWeight bounds the sum of the entries' weights instead. Zero is no bound.
	MaxWeight int64
	// Weigh gives an entry's weight, which is taken to be from 1 to 2³²-1, and goes with MaxWeight. It must
	// not call the cache.
	Weigh func(K, V) int
	// Policy is Adaptive when zero. It matters only with a bound.
	Policy Policy

	// ExpireAfterWrite expires an entry that long after it was set or loaded, and ExpireAfterAccess that long
	// after it was last set, loaded or read. Whichever comes first counts. Zero is never.
	ExpireAfterWrite, ExpireAfterAccess time.Duration
	// RefreshAfterWrite is the age from which GetOrLoad reloads an entry in the background. Zero is never.
	RefreshAfterWrite time.Duration
	// Clock is the system's when nil.
	Clock Clock

	// OnEvent is the listener. It gets each event once, in order for each key, one at a time, on a goroutine
	// of the cache and outside all locks. It may call the cache.
	OnEvent func(Event[K, V])
	// Events is the kinds that OnEvent gets, such as Expired|Evicted. Zero is all.
	Events EventKind
	// MaxBacklog is how many events the listener may be behind before calls that store a value wait for it.
	// So do not store while holding a lock that it takes. A listener's own calls never wait. Zero is 1,024.
	MaxBacklog int

	// CountReads has Stats count hits and misses, which slows a hit by a few nanoseconds.
	CountReads bool
}

func (c Config[K, V]) validate() error {
	switch {
	case c.MaxEntries < 0 || c.MaxWeight < 0:
		return errors.New("memory: MaxEntries or MaxWeight is negative; use zero for no bound")
	case c.MaxEntries > 0 && c.MaxWeight > 0:
		return errors.New("memory: both MaxEntries and MaxWeight are set; choose one")
	case (c.MaxWeight > 0) != (c.Weigh != nil):
		return errors.New("memory: MaxWeight and Weigh go together; set both or neither")
	case c.Policy > FIFO:
		return fmt.Errorf("memory: Policy is %d; use Adaptive, LRU or FIFO", c.Policy)
	case c.ExpireAfterWrite < 0 || c.ExpireAfterAccess < 0 || c.RefreshAfterWrite < 0:
		return errors.New("memory: ExpireAfterWrite, ExpireAfterAccess or RefreshAfterWrite is negative; use zero for never")
	case c.ExpireAfterWrite > 0 && c.RefreshAfterWrite >= c.ExpireAfterWrite:
		return errors.New("memory: entries would expire before they are refreshed; set RefreshAfterWrite below ExpireAfterWrite")
	case c.Events&^allEvents != 0:
		return fmt.Errorf("memory: Events is %d; combine Created, Updated, Removed, Expired and Evicted", c.Events)
	case c.MaxBacklog < 0:
		return errors.New("memory: MaxBacklog is negative; use zero for the default")
	case c.OnEvent == nil && (c.Events != 0 || c.MaxBacklog != 0):
		return errors.New("memory: Events and MaxBacklog need a listener; set OnEvent")
	}
	return nil
}

func (c Config[K, V]) withDefaults() Config[K, V] {
	c.ExpireAfterWrite = cmp.Or(c.ExpireAfterWrite, Forever)
	c.ExpireAfterAccess = cmp.Or(c.ExpireAfterAccess, Forever)
	c.RefreshAfterWrite = cmp.Or(c.RefreshAfterWrite, Forever)
	c.Events = cmp.Or(c.Events, allEvents)
	c.MaxBacklog = cmp.Or(c.MaxBacklog, 1024)
	return c
}
