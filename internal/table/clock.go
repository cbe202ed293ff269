package table

import (
	"math"
	"time"
)

// Instant is a time by a Clock, in nanoseconds since its Origin.
type Instant int64

// Never is the deadline of what does not expire. No Clock gets there.
const Never Instant = math.MaxInt64

// Add takes a duration that is not negative. The longest gives Never.
func (t Instant) Add(d time.Duration) Instant {
	if sum := t + Instant(d); sum >= t && d != math.MaxInt64 {
		return sum
	}
	return Never
}

// Clock is the clock by which nodes expire.
type Clock struct {
	// Custom is nil for the system's monotonic clock.
	Custom interface{ Now() time.Time }
	// Origin is any time by that clock.
	Origin time.Time
}

// Now reads the clock.
func (c *Clock) Now() Instant {
	if c.Custom != nil {
		return c.At(c.Custom.Now())
	}
	return Instant(time.Since(c.Origin))
}

// NowFor is Now for comparing with the deadline of n. Reading a clock is much of a hit's time, so it is not read if n
// does not expire.
func (c *Clock) NowFor(n *Node) Instant {
	if n.Deadline() == Never {
		return 0
	}
	return c.Now()
}

// At converts a time that the clock has given.
func (c *Clock) At(t time.Time) Instant { return min(Instant(t.Sub(c.Origin)), Never-1) }
