package decorate

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/snapshot"
)

// FamilyOption configures one family, or given to [New], all of them. Of two that disagree, the later wins.
type FamilyOption func(*settings)

func (o FamilyOption) configure(c *config) { c.defaults = append(c.defaults, o) }

// settings holds the engine's settings, and those that only this package needs.
type settings struct {
	core     engine.Settings
	flight   FlightMode
	shared   bool
	encoding encoding
	listener *listener
	// maxLoads bounds the family's own loads, unless they count against sharedLimit.
	maxLoads    int
	sharedLimit *flight.Limit
	// budgeted says that the Cache has a budget, and noRoom that it is zero.
	budgeted, noRoom bool
}

func newSettings(layers ...[]FamilyOption) (settings, error) {
	s := settings{core: engine.Settings{TTL: 5 * time.Minute, MaxTTL: memory.Forever, L1Bound: 10_000, MaxValueSize: 8 << 20}, flight: FlightLocal}
	for _, opt := range slices.Concat(layers...) {
		if opt == nil {
			return s, errors.New("an option is nil")
		}
		opt(&s)
	}
	s.core.TTL = min(s.core.TTL, s.core.MaxTTL)
	s.core.SharesLoads, s.core.Distributed = s.flight != FlightOff, s.flight == FlightDistributed
	if s.maxLoads > 0 {
		s.core.Limit = cmp.Or(s.sharedLimit, flight.NewLimit(s.maxLoads))
	}
	err := s.validate()
	if s.noRoom {
		s.core.L1Bound = 0
	}
	return s, err
}

func (s *settings) validate() error {
	switch {
	case s.core.MaxTTL <= 0:
		return fmt.Errorf("CapExpiry is %v; it must be positive", s.core.MaxTTL)
	case s.core.TTL <= 0 && s.core.Sliding:
		return fmt.Errorf("ExpireAfterAccess is %v; it must be positive", s.core.TTL)
	case s.core.TTL <= 0:
		return fmt.Errorf("TTL is %v; it must be positive, or pass decorate.NoExpiry", s.core.TTL)
	case s.core.L1Bound < 0 && s.core.Weighted:
		return fmt.Errorf("DefaultLocalWeight or LocalWeight is %d; it must not be negative", s.core.L1Bound)
	case s.core.L1Bound < 0:
		return fmt.Errorf("LocalSize is %d; it must not be negative", s.core.L1Bound)
	case s.core.L1Policy > memory.FIFO:
		return fmt.Errorf("LocalPolicy is %d; use memory.Adaptive, memory.LRU or memory.FIFO", s.core.L1Policy)
	case s.core.MaxValueSize <= 0:
		return fmt.Errorf("MaxValueSize is %d; it must be positive", s.core.MaxValueSize)
	case s.flight > FlightDistributed:
		return fmt.Errorf("SingleFlight got the unknown mode %d", s.flight)
	case !(s.core.Jitter >= 0 && s.core.Jitter < 1):
		return fmt.Errorf("Jitter is %v; it must be at least 0 and below 1", s.core.Jitter)
	case s.core.LoadTimeout < 0:
		return fmt.Errorf("LoadTimeout is %v; it must not be negative", s.core.LoadTimeout)
	case s.maxLoads < 0:
		return fmt.Errorf("MaxConcurrentLoads or SharedLoadLimit is %d; it must not be negative", s.maxLoads)
	case s.core.FailureGrace < 0:
		return fmt.Errorf("StaleOnFailure is %v; it must not be negative", s.core.FailureGrace)
	case s.core.SlowGrace < 0 || s.core.SlowAfter < 0:
		return fmt.Errorf("StaleOnTimeout got %v and %v; neither may be negative", s.core.SlowAfter, s.core.SlowGrace)
	}
	if s.core.Snapshot != nil {
		return errors.Join(s.encoding.err, snapshot.Validate(*s.core.Snapshot))
	}
	return s.encoding.err
}

// TTL expires an entry d after it was loaded or set. The default is 5 minutes.
func TTL(d time.Duration) FamilyOption {
	return func(s *settings) { s.core.TTL, s.core.Sliding = d, false }
}

// ExpireAfterAccess expires an entry once it has not been read for d. The backend is told of reads at most
// every d/8, so its copy may go that much earlier.
func ExpireAfterAccess(d time.Duration) FamilyOption {
	return func(s *settings) { s.core.TTL, s.core.Sliding = d, true }
}

// NoExpiry keeps an entry until it is invalidated or evicted.
func NoExpiry() FamilyOption { return TTL(memory.Forever) }

// CapExpiry shortens to d whatever [TTL], [ExpireAfterAccess], [NoExpiry], [Family.TTLFrom] or [Family.SetFor]
// give, if that is longer. It is for code that defines a family on someone else's Cache, and leaves entries to
// expire. d must be positive; the default is [memory.Forever].
func CapExpiry(d time.Duration) FamilyOption {
	return func(s *settings) { s.core.MaxTTL = d }
}

// Jitter shortens each entry's TTL by a random share of up to fraction, which is at least 0 and below 1, so
// that entries which were loaded together do not expire together. The default is 0.
func Jitter(fraction float64) FamilyOption {
	return func(s *settings) { s.core.Jitter = fraction }
}

// StaleOnFailure keeps a value for grace after it expires, in both layers, and serves it when its load fails
// or times out. An invalidated value is never served. The default, zero, keeps none.
func StaleOnFailure(grace time.Duration) FamilyOption {
	return func(s *settings) { s.core.FailureGrace = grace }
}

// StaleOnTimeout keeps a value for grace after it expires, and serves it once its load has taken longer than
// after. Such a load runs in the background, and is stored when it ends. The default, a grace of zero, keeps none.
func StaleOnTimeout(after, grace time.Duration) FamilyOption {
	return func(s *settings) { s.core.SlowAfter, s.core.SlowGrace = after, grace }
}

// LocalSize bounds the family's entries in memory. The default is 10,000, or none under [WithLocalBudget].
// Zero turns that layer off.
func LocalSize(n int) FamilyOption {
	return func(s *settings) { s.core.L1Bound, s.core.Weighted = int64(n), false }
}

// LocalWeight bounds the total weight of the family's entries in memory, in place of their number. An entry
// weighs the estimated bytes of its key and value, unless [Family.WeighBy] says otherwise. Zero turns memory off.
func LocalWeight(n int64) FamilyOption {
	return func(s *settings) { s.core.L1Bound, s.core.Weighted = n, true }
}

// DefaultLocalWeight is [LocalWeight], unless an earlier option has set a weight or turned memory off, or the Cache
// has [WithLocalBudget]. It is for code that defines a family of large values on someone else's Cache.
func DefaultLocalWeight(n int64) FamilyOption {
	return func(s *settings) {
		if !s.core.Weighted && s.core.L1Bound > 0 && (!s.budgeted || n <= 0) {
			LocalWeight(n)(s)
		}
	}
}

// LocalPolicy chooses which of the family's entries leave memory to keep its bound. The default is
// [memory.Adaptive]. Under [memory.LRU] every hit takes a lock.
func LocalPolicy(policy memory.Policy) FamilyOption {
	return func(s *settings) { s.core.L1Policy = policy }
}

// Shared gives all callers the same result, which none of them may change. It saves a copy on each hit.
func Shared() FamilyOption {
	return func(s *settings) { s.shared = true }
}

// Copied gives each caller its own deep copy of a result. It is the default.
func Copied() FamilyOption {
	return func(s *settings) { s.shared = false }
}

// MaxValueSize sets the largest result that is stored, in bytes, as estimated in memory and as encoded.
// A larger one is only returned. The default is 8 MiB.
func MaxValueSize(bytes int) FamilyOption {
	return func(s *settings) { s.core.MaxValueSize = bytes }
}

// Disabled switches caching off: every call is as under [Bypass]. Invalidation still reaches the backend, so
// processes that do cache stay up to date.
func Disabled() FamilyOption {
	return func(s *settings) { s.core.Disabled = true }
}

// Enabled undoes [Disabled].
func Enabled() FamilyOption {
	return func(s *settings) { s.core.Disabled = false }
}

// FlightMode says which calls for one entry share a load.
type FlightMode uint8

const (
	// FlightOff has every call that misses run its own loader.
	FlightOff FlightMode = iota
	// FlightLocal shares a load among the calls of one Cache. It is the default.
	FlightLocal
	// FlightDistributed also has processes wait for each other, and needs a backend that can coordinate them.
	// If the one that loads dies, another takes over within [backends.LeaseTime] and 200 ms.
	FlightDistributed
)

// SingleFlight sets which calls share a load.
func SingleFlight(mode FlightMode) FamilyOption {
	return func(s *settings) { s.flight = mode }
}

// LoadTimeout fails a load that takes longer than d, with an error that is [context.DeadlineExceeded]. The wait
// for a concurrency slot or for another process counts. Zero, the default, is no timeout, but for ten
// minutes in the background.
//
// The loader then runs on a goroutine of its own, with a copy of the argument, so the caller is freed even if
// it ignores its context. Its late result is dropped.
func LoadTimeout(d time.Duration) FamilyOption {
	return func(s *settings) { s.core.LoadTimeout = d }
}

// MaxConcurrentLoads lets n of a family's loaders run at once in this process; as a default it counts for each
// family. Zero, the default, is no limit. Others wait, for as long as their context and [LoadTimeout] allow.
//
// A loader may call wrapped functions with its context. If all running loaders wait for such calls, one of
// those goes ahead above the limit.
func MaxConcurrentLoads(n int) FamilyOption {
	return func(s *settings) { s.maxLoads, s.sharedLimit = n, nil }
}

// SharedLoadLimit is [MaxConcurrentLoads] for all families together that get the option it returns:
//
//	database := decorate.SharedLoadLimit(20)
//	song := decorate.Wrap(cache, songKey, repo.Song, database)
//	album := decorate.Wrap(cache, albumKey, repo.Album, database)
func SharedLoadLimit(n int) FamilyOption {
	limit := flight.NewLimit(n)
	return func(s *settings) { s.maxLoads, s.sharedLimit = n, limit }
}
