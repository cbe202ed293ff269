package decorate

import (
	"math"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

// instant is a time by the Cache's clock, in Unix nanoseconds.
type instant int64

// never is the deadline of what does not expire, and of what would after the year 2262.
const never instant = math.MaxInt64

func (c *Cache) now() instant {
	if c.clock != nil {
		return instant(c.clock.Now().UnixNano())
	}
	return instant(time.Now().UnixNano())
}

// add takes a duration that is not negative.
func (t instant) add(d time.Duration) instant {
	if sum := t + instant(d); sum >= t && d != memory.Forever {
		return sum
	}
	return never
}

func (t instant) since(earlier instant) time.Duration {
	if t == never {
		return memory.Forever
	}
	return time.Duration(t - earlier)
}

// time and instantOf convert to and from a backend's times, where the zero time is never.
func (t instant) time() time.Time {
	if t == never {
		return time.Time{}
	}
	return time.Unix(0, int64(t))
}

func instantOf(t time.Time) instant {
	if t.IsZero() || t.After(time.Unix(0, int64(never))) {
		return never
	}
	return instant(t.UnixNano())
}
