package entry

import (
	"cmp"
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
	// Origin is where the real time of a Moment counts from.
	Origin time.Time
}

// Now reads the clock.
func (c Clock) Now() Instant { return Instant(c.Time().UnixNano()) }

// Time is Now as a time.Time, which for the system's clock has the monotonic time too.
func (c Clock) Time() time.Time {
	if c.Custom != nil {
		return c.Custom.Now()
	}
	return time.Now()
}

// Moment is a time by a Clock and by the monotonic clock, for the staleness bound. It has come once either says so,
// so a Clock that is set back does not put it off. The zero Moment is none, and never comes.
type Moment struct {
	byClock Instant
	real    time.Duration
}

// In returns the moment that is d from now. d is positive.
func (c Clock) In(d time.Duration) Moment {
	now := time.Now()
	m := Moment{Instant(now.UnixNano()), time.Duration(Instant(now.Sub(c.Origin)).Add(d))}
	if c.Custom != nil {
		m.byClock = c.Now()
	}
	m.byClock = m.byClock.Add(d)
	return m
}

// Reached reports whether m has come, given that the Clock says now.
func (c Clock) Reached(m Moment, now Instant) bool {
	return !m.IsZero() && (now >= m.byClock || time.Since(c.Origin) >= m.real)
}

// IsZero reports whether m is none.
func (m Moment) IsZero() bool { return m.real == 0 }

// Instant returns m by its Clock, which is Never for none.
func (m Moment) Instant() Instant {
	if m.IsZero() {
		return Never
	}
	return m.byClock
}

// Earlier returns the moment that comes with the first of m and other.
func (m Moment) Earlier(other Moment) Moment {
	if m.IsZero() || other.IsZero() {
		return cmp.Or(m, other)
	}
	return Moment{min(m.byClock, other.byClock), min(m.real, other.real)}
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
