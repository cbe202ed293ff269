package decorate

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/snapshot"
	"github.com/cachewrap/cachewrap/snapshots"
)

// FamilyOption configures one family, or given to [New], all of them. Of two that disagree, the later wins.
type FamilyOption func(*settings)

func (o FamilyOption) configure(c *config) { c.defaults = append(c.defaults, o) }

type settings struct {
	ttl     time.Duration
	sliding bool
	ceiling time.Duration
	// localBound counts entries, or weight if weighted is set.
	localBound   int64
	weighted     bool
	localPolicy  memory.Policy
	listener     *listener
	shared       bool
	encoding     encoding
	maxValueSize int
	disabled     bool
	flight       FlightMode
	snapshot     *snapshots.Config
	jitter       float64
	loadTimeout  time.Duration
	// maxLoads bounds the family's own loads, unless they count against sharedLimit.
	maxLoads    int
	sharedLimit *flight.Limit
	// An expired value may be served for failureGrace when its load fails, and for slowGrace when that has
	// taken slowAfter.
	failureGrace, slowGrace, slowAfter time.Duration
}

func newSettings(layers ...[]FamilyOption) (settings, error) {
	s := settings{ttl: 5 * time.Minute, ceiling: memory.Forever, localBound: 10_000, maxValueSize: 8 << 20, flight: FlightLocal}
	for _, opt := range slices.Concat(layers...) {
		if opt == nil {
			return s, errors.New("an option is nil")
		}
		opt(&s)
	}
	s.ttl = min(s.ttl, s.ceiling)
	return s, s.validate()
}

func (s *settings) validate() error {
	switch {
	case s.ceiling <= 0:
		return fmt.Errorf("CapExpiry is %v; it must be positive", s.ceiling)
	case s.ttl <= 0 && s.sliding:
		return fmt.Errorf("ExpireAfterAccess is %v; it must be positive", s.ttl)
	case s.ttl <= 0:
		return fmt.Errorf("TTL is %v; it must be positive, or pass decorate.NoExpiry", s.ttl)
	case s.localBound < 0 && s.weighted:
		return fmt.Errorf("DefaultLocalWeight or LocalWeight is %d; it must not be negative", s.localBound)
	case s.localBound < 0:
		return fmt.Errorf("LocalSize is %d; it must not be negative", s.localBound)
	case s.localPolicy > memory.FIFO:
		return fmt.Errorf("LocalPolicy is %d; use memory.Adaptive, memory.LRU or memory.FIFO", s.localPolicy)
	case s.maxValueSize <= 0:
		return fmt.Errorf("MaxValueSize is %d; it must be positive", s.maxValueSize)
	case s.flight > FlightDistributed:
		return fmt.Errorf("SingleFlight got the unknown mode %d", s.flight)
	case !(s.jitter >= 0 && s.jitter < 1):
		return fmt.Errorf("Jitter is %v; it must be at least 0 and below 1", s.jitter)
	case s.loadTimeout < 0:
		return fmt.Errorf("LoadTimeout is %v; it must not be negative", s.loadTimeout)
	case s.maxLoads < 0:
		return fmt.Errorf("MaxConcurrentLoads or SharedLoadLimit is %d; it must not be negative", s.maxLoads)
	case s.failureGrace < 0:
		return fmt.Errorf("StaleOnFailure is %v; it must not be negative", s.failureGrace)
	case s.slowGrace < 0 || s.slowAfter < 0:
		return fmt.Errorf("StaleOnTimeout got %v and %v; neither may be negative", s.slowAfter, s.slowGrace)
	}
	if s.snapshot != nil {
		return errors.Join(s.encoding.err, snapshot.Validate(*s.snapshot))
	}
	return s.encoding.err
}

// TTL expires an entry d after it was loaded or set. The default is 5 minutes.
func TTL(d time.Duration) FamilyOption {
	return func(s *settings) { s.ttl, s.sliding = d, false }
}

// ExpireAfterAccess expires an entry once it has not been read for d. The backend hears of reads at most
// every d/8, so its copy may go that much earlier.
func ExpireAfterAccess(d time.Duration) FamilyOption {
	return func(s *settings) { s.ttl, s.sliding = d, true }
}

// NoExpiry keeps an entry until it is invalidated or evicted.
func NoExpiry() FamilyOption { return TTL(memory.Forever) }

// LocalSize bounds the family's entries in memory. The default is 10,000, and zero turns that layer off.
func LocalSize(n int) FamilyOption {
	return func(s *settings) { s.localBound, s.weighted = int64(n), false }
}

// LocalWeight bounds the total weight of the family's entries in memory, in place of their number. An entry
// weighs the estimated bytes of its key and value, unless [Family.WeighBy] says otherwise. Zero turns memory off.
func LocalWeight(n int64) FamilyOption {
	return func(s *settings) { s.localBound, s.weighted = n, true }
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
	return func(s *settings) { s.maxValueSize = bytes }
}

// Disabled switches caching off: every call is as under [Bypass]. Invalidation still reaches the backend, so
// processes that do cache stay true.
func Disabled() FamilyOption {
	return func(s *settings) { s.disabled = true }
}

// Enabled undoes [Disabled].
func Enabled() FamilyOption {
	return func(s *settings) { s.disabled = false }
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
