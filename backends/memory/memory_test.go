package memory_test

import (
	"context"
	"math"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

func TestBadConfigIsRefused(t *testing.T) {
	weigh, listen := func(string, int) int { return 1 }, func(event) {}
	for want, cfg := range map[string]config{
		"use zero for no bound":  {MaxEntries: -1},
		"choose one":             {MaxEntries: 1, MaxWeight: 1, Weigh: weigh},
		"go together":            {MaxWeight: 1},
		"set both or neither":    {Weigh: weigh},
		"Policy is 7":            {Policy: 7},
		"use zero for never":     {ExpireAfterAccess: -1},
		"before they are":        {ExpireAfterWrite: 1, RefreshAfterWrite: 1},
		"Events is 64":           {OnEvent: listen, Events: 64},
		"MaxBacklog is negative": {OnEvent: listen, MaxBacklog: -1},
		"set OnEvent":            {Events: memory.Created},
	} {
		if _, err := memory.New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDefaultIsUnboundedAndNeverExpires(t *testing.T) {
	var clock memory.FakeClock
	c := newCache(t, config{Clock: &clock})
	for i := range 20_000 {
		c.Set(strconv.Itoa(i), i)
	}
	c.SetFor("brief", 1, time.Hour)
	clock.Advance(memory.Forever)
	equal(t, "length", c.Len(), 20_000)
	equal(t, "value", found(c.Get("7")), 7)
}

func TestFirstTTLCountsFromWhenItIsGiven(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		c := newCache(t, config{Policy: policy})
		c.Set("a", 1)
		time.Sleep(time.Hour)
		c.SetTTL("a", time.Minute)
		time.Sleep(time.Minute - 1)
		equal(t, "1 ns early", found(c.Get("a")), 1)
		time.Sleep(time.Nanosecond)
		equal(t, "at the deadline", found(c.Get("a")), absent)
	})
}

func TestReadsProlongAnEntryOnlyUntilItsWriteExpires(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		var clock memory.FakeClock
		c := newCache(t, config{Policy: policy, Clock: &clock, ExpireAfterAccess: time.Hour, ExpireAfterWrite: 2 * time.Hour})
		c.Set("read", 1)
		c.Set("peeked", 2)
		clock.Advance(1)
		c.Get("read")
		c.Peek("peeked")
		clock.Advance(time.Hour - 1)
		equal(t, "peeked", found(c.Get("peeked")), absent)
		equal(t, "read 1 ns after its write", found(c.Get("read")), 1)
		clock.Advance(time.Hour - 1)
		equal(t, "1 ns early", found(c.Get("read")), 1)
		clock.Advance(1)
		equal(t, "at the deadline", found(c.Peek("read")), absent)
	})
}

func TestExpiredEntriesAreFreedUnread(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		var d diary
		c := newCache(t, config{Policy: policy, ExpireAfterWrite: time.Minute, OnEvent: d.note, Events: memory.Expired})
		c.Set("a", 1)
		time.Sleep(time.Minute + 3*time.Second)
		synctest.Wait()
		d.expect(t, "expired a 1>0")
	})
}

func TestAnEntryHeavierThanTheBoundEvictsOnlyItself(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		var d diary
		c := newCache(t, config{Policy: policy, MaxWeight: 10, Weigh: func(_ string, v int) int { return v }, OnEvent: d.note})
		c.Set("light", 3)
		c.Set("heavy", 11)
		settle(t, c)
		d.expect(t, "created light 0>3", "created heavy 0>11", "evicted heavy 11>0")
	})
}

func TestWeightlessEntriesAreBoundedToo(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		c := newCache(t, config{Policy: policy, MaxWeight: 10, Weigh: func(_ string, v int) int { return -v }})
		for i := range 50 {
			c.Set(strconv.Itoa(i), i)
		}
		equal(t, "length", c.Len(), 10)
	})
}

func TestStatsCountWhatHappened(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		c := newCache(t, config{Policy: policy, MaxEntries: 1, ExpireAfterWrite: time.Minute, CountReads: true})
		for _, load := range []loader{failing, giving(1), giving(2)} {
			_, _ = c.GetOrLoad(t.Context(), "a", load)
		}
		c.Get("a")
		c.Get("b")
		c.Peek("a")
		c.Set("b", 2)
		settle(t, c)
		time.Sleep(time.Hour)
		settle(t, c)
		equal(t, "stats", c.Stats(), memory.Stats{Hits: 2, Misses: 3, Loads: 2, LoadErrors: 1, Evictions: 1, Expirations: 1})
	})
}

func TestTheLoopOfAllMayChangeTheCacheOrStop(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		c := newCache(t, config{Policy: policy})
		c.Set("a", 1)
		c.Set("b", 2)
		for key := range c.All() {
			c.Delete(key)
			break
		}
		equal(t, "length", c.Len(), 1)
	})
}

func TestAHitDoesNotAllocate(t *testing.T) {
	for name, cfg := range map[string]config{
		"default": {}, "counting": {CountReads: true}, "adaptive": {MaxEntries: 1}, "lru": {Policy: memory.LRU, MaxEntries: 1},
	} {
		c, load := newCache(t, cfg), giving(1)
		c.Set("a", 1)
		equal(t, name, testing.AllocsPerRun(100, func() { _, _ = c.GetOrLoad(t.Context(), "a", load) }), 0)
	}
}

func TestKeysAndValuesMayBeOfAnyType(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		c, err := memory.New(memory.Config[any, any]{Policy: policy, MaxEntries: 10})
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		keys := []any{nil, 1, int64(1), "1", [1]int{1}}
		for _, key := range keys {
			c.Set(key, key)
		}
		c.Set(math.NaN(), 1)
		_, err = c.GetOrLoad(t.Context(), math.NaN(), func(context.Context, any) (any, error) { return 1, nil })
		equal(t, "loading a NaN fails", err != nil, true)
		equal(t, "setting a slice panics", panicOf(func() { c.Set([]int{1}, 1) }) != nil, true)
		equal(t, "getting a slice panics", panicOf(func() { c.Get([]int{1}) }) != nil, true)
		for _, key := range keys {
			if got, ok := c.Get(key); !ok || got != key {
				t.Errorf("%#v: got %#v, %v", key, got, ok)
			}
		}
		equal(t, "length", c.Len(), len(keys))
	})
}

func TestFakeClockOnlyMovesForward(t *testing.T) {
	var clock memory.FakeClock
	clock.Advance(1)
	equal(t, "going back panics", panicOf(func() { clock.Advance(-1) }) != nil, true)
	equal(t, "time", clock.Now().Format(time.RFC3339Nano), "2000-01-01T00:00:00.000000001Z")
}

func panicOf(fn func()) (value any) {
	defer func() { value = recover() }()
	fn()
	return nil
}

func TestReadersFindAKeyWhileOthersComeAndGo(t *testing.T) {
	c := newCache(t, config{})
	c.Set("steady", 0)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for round := range 5 {
			for i := range 2000 {
				c.Set(strconv.Itoa(i), i)
				c.SetFor("steady", round*2000+i, time.Hour)
			}
			for i := range 2000 {
				equal(t, "deleted", found(c.Delete(strconv.Itoa(i))), i)
			}
		}
	}()
	for last := 0; last < 9999 && !t.Failed(); runtime.Gosched() {
		got := found(c.Get("steady"))
		equal(t, "missed or went back", got < last, false)
		last = got
	}
	<-done
	equal(t, "length", c.Len(), 1)
}
