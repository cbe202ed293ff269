package soak

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"sync"
	"testing"
	"time"
)

// moment is the monotonic time since a clock began.
type moment = time.Duration

// span is when something began and ended.
type span struct{ start, end moment }

// leastStall is the lateness from which a timer shows a stall.
const leastStall = 50 * time.Millisecond

// clock tells the time, and notes when the process was not being run. That time does not count where a test asks how
// soon work is done. It does count against the staleness bound.
type clock struct {
	began time.Time

	mu     sync.Mutex
	stalls []span
}

func newClock(t *testing.T) *clock {
	c := &clock{began: time.Now()}
	var watchers sync.WaitGroup
	for range 4 { // a stall can hit one thread, and the timers that it holds
		watchers.Go(func() {
			for last := c.now(); t.Context().Err() == nil; {
				const tick = 5 * time.Millisecond
				time.Sleep(tick)
				last = c.woke(last + tick)
			}
		})
	}
	t.Cleanup(watchers.Wait)
	return c
}

func (c *clock) now() moment { return time.Since(c.began) }

// sleep returns the error of ctx if that ends first.
func (c *clock) sleep(ctx context.Context, d time.Duration) error {
	due := c.now() + d
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		c.woke(due)
		return nil
	}
}

func (c *clock) woke(due moment) moment {
	now := c.now()
	if now-due >= leastStall {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.stalls = append(c.stalls, span{due, now})
	}
	return now
}

func (c *clock) stallsSoFar() []span {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.stalls)
}

// steady returns a function that gives the time without the stalls so far.
func (c *clock) steady() func(moment) moment { return without(c.stallsSoFar()) }

// without returns a function that gives the time without these spans, which may overlap. It reorders them.
func without(spans []span) func(moment) moment {
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	var merged []span
	for _, s := range spans {
		if last := len(merged) - 1; last >= 0 && s.start <= merged[last].end {
			merged[last].end = max(merged[last].end, s.end)
		} else {
			merged = append(merged, s)
		}
	}
	lost := make([]time.Duration, len(merged)+1)
	for i, s := range merged {
		lost[i+1] = lost[i] + s.end - s.start
	}
	return func(t moment) moment {
		i := sort.Search(len(merged), func(i int) bool { return merged[i].end > t })
		if i < len(merged) {
			t = min(t, merged[i].start)
		}
		return t - lost[i]
	}
}

// timed returns how long work took, without stalls.
func (c *clock) timed(work func()) time.Duration {
	start := c.now()
	work()
	end := c.now()
	time.Sleep(20 * time.Millisecond) // for the watchers to report a stall that has only just ended
	steady := c.steady()
	return steady(end) - steady(start)
}
