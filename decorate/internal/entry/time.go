package entry

import (
	"math"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

// Instant is a time by a Clock, in Unix nanoseconds.
type Instant int64

// Never is the deadline of what does not expire, and of what would after the year 2262.
const Never Instant = math.MaxInt64

// Clock is the clock by which entries expire.
type Clock struct {
	// Custom is nil for the system's clock.
	Custom memory.Clock
}

// Now reads the clock.
func (c Clock) Now() Instant {
	if c.Custom != nil {
		return Instant(c.Custom.Now().UnixNano())
	}
	return Instant(time.Now().UnixNano())
}

// Add takes a duration that is not negative, and stops at Never.
func (t Instant) Add(d time.Duration) Instant {
	if sum := t + Instant(d); sum >= t && d != memory.Forever {
		return sum
	}
	return Never
}

// Sub returns the time from earlier to t, which is memory.Forever if t is Never.
func (t Instant) Sub(earlier Instant) time.Duration {
	if t == Never {
		return memory.Forever
	}
	return time.Duration(t - earlier)
}

// Time converts to a backend's time, where the zero time means never.
func (t Instant) Time() time.Time {
	if t == Never {
		return time.Time{}
	}
	return time.Unix(0, int64(t))
}

// InstantOf is the reverse of [Instant.Time].
func InstantOf(t time.Time) Instant {
	if t.IsZero() || t.After(time.Unix(0, int64(Never))) {
		return Never
	}
	return Instant(t.UnixNano())
}
