package memory_test

import (
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
)

func TestHotKeysOutlastAScan(t *testing.T) {
	c := newCache(t, config{MaxEntries: 200})
	for i := range 20 {
		c.Set("hot"+strconv.Itoa(i), i)
		c.Get("hot" + strconv.Itoa(i))
	}
	misses := 0
	for i := range 10_000 {
		c.Set(strconv.Itoa(i), i)
		if _, ok := c.Get("hot" + strconv.Itoa(i%20)); !ok {
			misses++
		}
	}
	equal(t, "misses", misses, 0)
}

func TestHotKeysOutlastAScanOfHeavyEntries(t *testing.T) {
	c := newCache(t, config{MaxWeight: 1000, Weigh: func(_ string, weight int) int { return weight }})
	for i := range 950 {
		c.Set(strconv.Itoa(i), 1)
	}
	misses := 0
	for round := range 30 {
		for i := range 950 {
			if _, ok := c.Get(strconv.Itoa(i)); !ok {
				c.Set(strconv.Itoa(i), 1)
				misses += min(round/10, 1)
			}
		}
		c.Set("heavy"+strconv.Itoa(round), 500)
	}
	if misses > 950 {
		t.Errorf("%d of 19,000 reads missed", misses)
	}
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
