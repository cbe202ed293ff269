package memory

import (
	"fmt"
	"sync"
	"time"
)

// Clock tells the time. It must be safe for concurrent use.
type Clock interface {
	Now() time.Time
}

// FakeClock is a [Clock] for tests that moves only when told to. Its zero value is ready to use, and stands at
// midnight UTC on 1 January 2000.
type FakeClock struct {
	mu      sync.Mutex
	elapsed time.Duration
}

// Now implements [Clock].
func (c *FakeClock) Now() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC).Add(c.elapsed)
}

// Advance moves the clock forward by d. It panics if d is negative.
func (c *FakeClock) Advance(d time.Duration) {
	if d < 0 {
		panic(fmt.Sprintf("memory: FakeClock.Advance got %v; time only moves forward", d))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.elapsed += min(d, Forever-c.elapsed)
}
