package table

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/internal/typewalk/inline"
)

type item struct {
	Node
	key int
}

func itemOf(n *Node) *item { return inline.Outer[item](n) }

type stoppedClock struct{ elapsed atomic.Int64 }

func (c *stoppedClock) Now() time.Time { return time.Unix(0, c.elapsed.Load()) }

// items is a table of integers, with a record of what it has reported.
type items struct {
	*Table
	clock stoppedClock
	hash  func(key int) uint32
	held  map[int]*item
}

func wellMixed(key int) uint32 { return uint32(rand.NewPCG(uint64(key), 0).Uint64()) }

func newItems(t *testing.T, config Config, hash func(int) uint32) *items {
	s := &items{hash: hash, held: map[int]*item{}}
	config.Clock = Clock{Custom: &s.clock, Origin: time.Unix(0, 0)}
	config.SameKey = func(a, b *Node) bool { return itemOf(a).key == itemOf(b).key }
	config.OnChange = func(change Change, old, next *Node) {
		if old != nil {
			if expired := s.now() >= old.Deadline(); s.held[itemOf(old).key] != itemOf(old) || change == Expired && !expired {
				t.Errorf("change %d is of a node that is not held, or has not expired", change)
			}
			delete(s.held, itemOf(old).key)
		}
		if next != nil {
			s.held[itemOf(next).key] = itemOf(next)
		}
	}
	s.Table = New(config)
	s.stopTimer() // so that only the test's goroutines change held
	return s
}

func (s *items) now() Instant { return Instant(s.clock.elapsed.Load()) }

func (s *items) set(key, bytes int, ttl time.Duration) {
	n := &item{key: key}
	n.Hash, n.Weight, n.Bytes = s.hash(key), 1, uint32(bytes)
	s.Set(&n.Node, s.now(), ttl)
}

func (s *items) find(key int) *item {
	return itemOf(s.Find(s.hash(key), func(n *Node) bool { return itemOf(n).key == key }))
}

func (s *items) hit(key int) bool {
	n := s.find(key)
	if n != nil {
		s.Use(&n.Node)
	}
	return n != nil
}

func TestATableFindsWhatItHasReportedAndFreesWhatExpires(t *testing.T) {
	for name, hash := range map[string]func(int) uint32{
		"mixed": wellMixed,
		"few":   func(key int) uint32 { return wellMixed(key % 13) },
		"one":   func(int) uint32 { return 7 }, // more than a bucket can count go past it
	} {
		for _, policy := range []Policy{Adaptive, LRU, FIFO} {
			t.Run(fmt.Sprint(name, policy), func(t *testing.T) {
				const keys, bound = 600, 400
				s, random := newItems(t, Config{Policy: policy, Bound: bound}, hash), rand.New(rand.NewPCG(1, uint64(policy)))
				for step := 0; step < 12_000 && !t.Failed(); step++ {
					key, growing := random.IntN(keys), step/3000%2 == 0
					switch n, op := s.find(key), random.IntN(100); {
					case n != s.held[key]:
						t.Fatalf("step %d: found %p, want %p", step, n, s.held[key])
					case op < 5 || op < 70 && growing:
						s.set(key, 0, time.Duration(1+random.IntN(3000)))
					case op < 80 && n != nil:
						if s.Remove(&n.Node) == 0 || s.Remove(&n.Node) != 0 {
							t.Fatal("a node was not removed exactly once")
						}
					case op < 90 && n != nil:
						s.Use(&n.Node)
						n.Extend(n.Deadline().Add(500))
					case op >= 98:
						s.clock.elapsed.Add(random.Int64N(100))
						s.Expire()
						for _, n := range s.Nodes() {
							if s.now() >= n.Deadline() {
								t.Fatalf("step %d: a node that has expired is left", step)
							}
						}
					}
					if s.Len() != len(s.held) || s.Len() > bound {
						t.Fatalf("step %d: the length is %d, and %d are held", step, s.Len(), len(s.held))
					}
				}
				if s.Evictions() == 0 || s.Expirations() == 0 {
					t.Errorf("%d evictions and %d expiries", s.Evictions(), s.Expirations())
				}
			})
		}
	}
}

func TestReadersFindANodeThroughEveryResize(t *testing.T) {
	s := newItems(t, Config{Bound: Unbounded}, func(key int) uint32 { return wellMixed(key % 200) })
	var done atomic.Bool
	var readers sync.WaitGroup
	for key := range 3 {
		s.set(key, 0, time.Hour)
	}
	for key := range 3 {
		readers.Go(func() {
			for ; !done.Load() && !t.Failed(); runtime.Gosched() {
				if !s.hit(key) {
					t.Errorf("key %d was missed", key)
				}
			}
		})
	}
	for range 4 {
		for key := range 2000 {
			s.set(key, 0, time.Hour)
			s.set(key%3, 0, time.Hour)
		}
		for key := 3; key < 2000; key++ {
			s.Remove(&s.find(key).Node)
		}
	}
	done.Store(true)
	readers.Wait()
}

func TestRemovingInTheOrderOfTheBucketsLeavesTheRestSpreadOut(t *testing.T) {
	const count = 20_000
	s := newItems(t, Config{Bound: count}, wellMixed)
	for key := range count {
		s.set(key, 0, time.Hour)
	}
	for _, n := range s.Nodes()[:count*9/10] {
		s.Remove(n)
	}
	b, steps := s.buckets.Load(), 0
	for n := range b.all {
		at, _ := b.locate(n)
		steps += (at - b.home(n.Hash) + len(b.list)) % len(b.list)
	}
	if slots := len(b.list) * slotsPerBucket; slots > count/2 || steps > 5*s.Len() {
		t.Errorf("%d nodes have %d slots, and are %d buckets from home in all", s.Len(), slots, steps)
	}
}

func TestABudgetHoldsUnderConcurrentWritesAndReturnsToZero(t *testing.T) {
	const limit = 200_000
	budget := NewBudget(limit)
	var tables []*items
	for _, policy := range []Policy{Adaptive, Adaptive, LRU, FIFO} {
		tables = append(tables, newItems(t, Config{Policy: policy, Bound: Unbounded, Budget: budget}, wellMixed))
	}
	var writers sync.WaitGroup
	for seed := range uint64(4) {
		writers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 5000 {
				if s, key := tables[random.IntN(len(tables))], random.IntN(2000); !s.hit(key) {
					s.set(key, 1<<random.IntN(13), time.Hour)
				}
			}
		})
	}
	writers.Wait()
	held := 0
	for _, s := range tables {
		for _, n := range s.held {
			held += int(n.Bytes)
		}
	}
	if used := budget.used.Load(); used > limit || int64(held) > used || held < limit/2 {
		t.Errorf("the nodes have %d bytes, and the budget counts %d", held, used)
	}
	for _, s := range tables {
		s.Clear()
		s.Close()
	}
	if used := budget.used.Load(); used != 0 || len(budget.tables) != 0 {
		t.Errorf("the budget is left with %d bytes and %d tables", used, len(budget.tables))
	}
}
