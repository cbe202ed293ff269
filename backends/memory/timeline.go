package memory

import (
	"math"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/internal/trust"
)

// instant is a point on a timeline, in nanoseconds.
type instant int64

const (
	// origin is when the cache was made. It is far above zero, to allow for a clock that is set back.
	origin instant = 1 << 58
	never  instant = math.MaxInt64
)

// add takes a duration that is not negative.
func (t instant) add(d time.Duration) instant {
	if sum := t + instant(d); sum >= t {
		return sum
	}
	return never
}

// timeline is a cache's view of its clock. Reading a clock is most of the cost of a hit, so the clock is not
// read until something depends on the time.
type timeline struct {
	running atomic.Bool
	clock   Clock // nil is the system's
	made    time.Time
	// deadline is nil unless the cache is the memory layer of package decorate, over a backend.
	deadline *trust.Deadline
}

func newTimeline(clock Clock) *timeline {
	t := &timeline{clock: clock, made: time.Now()}
	if c, ok := clock.(trust.Clock); ok {
		t.clock, t.made, t.deadline = c.Custom, c.Deadline.Origin, c.Deadline
	}
	if t.clock != nil {
		t.made = t.clock.Now()
	}
	return t
}

// nowIfTrusted is now for a timeline with a deadline, and false once that has passed.
func (t *timeline) nowIfTrusted() (instant, bool) {
	limit, elapsed := t.deadline.Limit(), time.Since(t.deadline.Origin)
	if t.clock != nil {
		return t.now(), elapsed < limit
	}
	return origin + instant(elapsed), elapsed < limit
}

func (t *timeline) start() { t.running.Store(true) }

// startFor must be called before an entry is given ttl.
func (t *timeline) startFor(ttl time.Duration) {
	if ttl != Forever && !t.running.Load() {
		t.start()
	}
}

func (t *timeline) now() instant { return instant(t.NowNano()) }

// NowNano is for otter. It stops short of never, so that no leap of the clock expires an entry without a TTL.
func (t *timeline) NowNano() int64 {
	if !t.running.Load() {
		return int64(origin)
	}
	var elapsed time.Duration
	if t.clock == nil {
		elapsed = time.Since(t.made)
	} else {
		elapsed = t.clock.Now().Sub(t.made)
	}
	return int64(origin + min(max(instant(elapsed), 1-origin), never-origin-1))
}

// Tick paces the freeing of expired entries, which needs no precision, so it runs on real time.
func (*timeline) Tick(d time.Duration) <-chan time.Time { return time.Tick(d) }
