package memory_test

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

func TestEachOperationFiresItsEvent(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		var d diary
		var clock memory.FakeClock
		c := newCache(t, config{Policy: policy, Clock: &clock, OnEvent: d.note})
		c.Set("a", 1)
		c.SetFor("a", 2, time.Hour)
		c.SetTTL("a", 1)
		clock.Advance(1)
		c.Set("a", 3)
		c.SetFor("a", 4, 0)
		c.Delete("a")
		<-start(t.Context(), c, giving(5))
		c.Clear()
		c.SetFor("a", 6, 1)
		clock.Advance(1)
		c.Delete("a")
		c.Set("a", 7)
		c.Close()
		d.expect(t, "created a 0>1", "updated a 1>2", "expired a 2>0", "created a 0>3", "removed a 3>0",
			"created a 0>5", "removed a 5>0", "created a 0>6", "expired a 6>0", "created a 0>7", "removed a 7>0")
		c.Set("a", 8)
		settle(t, c)
		d.expect(t, "created a 0>8")
	})
}

func TestWritersWaitForAListenerThatIsBehind(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		gate, heard := make(chan struct{}), 0
		c := newCache(t, config{Policy: policy, MaxBacklog: 5, OnEvent: func(event) { <-gate; heard++ }})
		var written atomic.Int64
		go func() {
			for i := range 20 {
				c.Set("a", i)
				written.Add(1)
			}
		}()
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		synctest.Wait()
		equal(t, "Settle", c.Settle(ctx), context.DeadlineExceeded)
		equal(t, "writes that returned", written.Load(), 5)
		close(gate)
		synctest.Wait()
		equal(t, "events", heard, 20)
	})
}

func TestAListenerNeverWaitsForItself(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		var c *cache
		var descend func(depth int)
		descend = func(depth int) {
			if c.Set("deep", depth); depth > 0 {
				descend(depth - 1)
			}
		}
		heard := 0
		c = newCache(t, config{Policy: policy, MaxBacklog: 1, OnEvent: func(e event) {
			if heard++; e.Key == "a" && e.Kind == memory.Created {
				equal(t, "value in the listener", found(c.Get("a")), 1)
				descend(199)
				settle(t, c)
				c.Close()
			}
		}})
		c.Set("a", 1)
		synctest.Wait()
		equal(t, "events", heard, 1+200+2)
	})
}

func TestAListenerMayWaitForALoaderThatWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c *cache
		joined := 0
		c = newCache(t, config{MaxBacklog: 1, OnEvent: func(e event) {
			if e.Key == "b" && e.Kind == memory.Created {
				joined, _ = c.GetOrLoad(t.Context(), "a", giving(2))
			}
		}})
		<-start(t.Context(), c, func(context.Context, string) (int, error) {
			for i := range 10 {
				c.Set("b", i)
			}
			return 1, nil
		})
		settle(t, c)
		equal(t, "the listener's result", joined, 1)
	})
}

func TestEventsOfConcurrentCallsFormOneChainForEachKey(t *testing.T) {
	for name, policy := range policies {
		t.Run(name, func(t *testing.T) {
			var clock memory.FakeClock
			var last atomic.Int64
			var sets, arrivals atomic.Int64
			held := map[string]int{}
			c := newCache(t, config{
				Policy: policy, Clock: &clock, MaxEntries: 8, MaxBacklog: 16, ExpireAfterAccess: 20 * time.Second,
				OnEvent: func(e event) {
					if held[e.Key] != e.Old || (e.Old == 0) != (e.Kind == memory.Created) {
						t.Errorf("%+v follows the value %d", e, held[e.Key])
					}
					if held[e.Key] = e.New; e.New > 0 {
						arrivals.Add(1)
					}
				},
			})
			var workers sync.WaitGroup
			for seed := range uint64(4) {
				workers.Go(func() {
					random := rand.New(rand.NewPCG(seed, 0))
					for range 3000 {
						key, value := strconv.Itoa(random.IntN(16)), int(last.Add(1))
						switch n := random.IntN(100); {
						case n < 50:
							c.SetFor(key, value, time.Duration(n+1)*time.Second)
							sets.Add(1)
						case n < 75: // a load may go unstored, so its values are kept out of the count
							_, _ = c.GetOrLoad(t.Context(), key, giving(-value))
						case n < 85:
							c.Delete(key)
						case n < 90:
							c.SetTTL(key, time.Second)
						case n < 99:
							clock.Advance(time.Second)
						default:
							c.Clear()
						}
					}
				})
			}
			workers.Wait()
			c.Close()
			equal(t, "values that were set", arrivals.Load(), sets.Load())
			for key, value := range held {
				equal(t, "left under "+key, value, 0)
			}
		})
	}
}

func TestEventKindsHaveNames(t *testing.T) {
	equal(t, "two", (memory.Expired | memory.Evicted).String(), "expired|evicted")
	equal(t, "none", memory.EventKind(0).String(), "EventKind(0)")
}
