package memory_test

import (
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

// heat reads a key so often that an adaptive cache is all but sure to answer for it without otter.
func heat(c *cache, key string) {
	for range 1000 {
		c.Get(key)
	}
}

func TestAHotKeyFollowsEveryChange(t *testing.T) {
	for name, tc := range map[string]struct {
		change func(*cache, *memory.FakeClock)
		want   int
	}{
		"none":      {func(_ *cache, clock *memory.FakeClock) { clock.Advance(time.Minute - 1) }, 1},
		"expiry":    {func(_ *cache, clock *memory.FakeClock) { clock.Advance(time.Minute) }, absent},
		"set":       {func(c *cache, _ *memory.FakeClock) { c.Set("a", 2) }, 2},
		"set twice": {func(c *cache, _ *memory.FakeClock) { c.Set("a", 2); heat(c, "a"); c.Set("a", 3) }, 3}, // in place, for otter
		"delete":    {func(c *cache, _ *memory.FakeClock) { c.Delete("a") }, absent},
		"clear":     {func(c *cache, _ *memory.FakeClock) { c.Clear() }, absent},
		"shorter":   {func(c *cache, clock *memory.FakeClock) { c.SetTTL("a", 1); clock.Advance(1) }, absent},
		"longer":    {func(c *cache, clock *memory.FakeClock) { c.SetTTL("a", time.Hour); clock.Advance(time.Minute) }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			var clock memory.FakeClock
			c := newCache(t, config{MaxEntries: 1000, ExpireAfterWrite: time.Minute, Clock: &clock})
			for i := range 999 { // so that a write or two do not have otter asked again
				c.Set(strconv.Itoa(i), i)
			}
			c.Set("a", 1)
			heat(c, "a")
			tc.change(c, &clock)
			for range 3 {
				equal(t, "value", found(c.Get("a")), tc.want)
			}
		})
	}
}

func TestAHotKeyThatWasEvictedIsGone(t *testing.T) {
	c := newCache(t, config{MaxEntries: 10})
	for i := range 100 {
		c.Set(strconv.Itoa(i), i)
		heat(c, strconv.Itoa(i))
	}
	settle(t, c)
	hits := 0
	for i := range 100 {
		c.Get(strconv.Itoa(i))
		if _, ok := c.Get(strconv.Itoa(i)); ok {
			hits++
		}
	}
	equal(t, "hits", hits, 10)
}

func TestHotKeysOutlastAScan(t *testing.T) {
	c := newCache(t, config{MaxEntries: 200})
	for i := range 20 {
		c.Set("hot"+strconv.Itoa(i), i)
		heat(c, "hot"+strconv.Itoa(i))
	}
	misses := 0
	for i := range 10_000 {
		c.Set(strconv.Itoa(i), i)
		settle(t, c)
		if _, ok := c.Get("hot" + strconv.Itoa(i%20)); !ok {
			misses++
		}
	}
	equal(t, "misses", misses, 0)
}

func TestAReadNeverGoesBackBehindAWrite(t *testing.T) {
	c := newCache(t, config{MaxEntries: 100_000})
	var written atomic.Int64
	var readers sync.WaitGroup
	const last = 5000
	for range 3 {
		readers.Go(func() {
			for seen := 0; seen < last; {
				floor := max(seen, int(written.Load()))
				if seen, _ = c.Get("a"); seen < floor {
					t.Errorf("read %d after %d", seen, floor)
					return
				}
			}
		})
	}
	for i := 1; i <= last; i++ {
		c.Set("a", i)
		written.Store(int64(i))
		for range 20 {
			c.Get("a")
		}
	}
	readers.Wait()
}
