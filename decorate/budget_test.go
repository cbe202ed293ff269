package decorate_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

const mebibyte = 1 << 20

func kibibyteOfText(int) string { return strings.Repeat("x", 1024) }

func textFamily(p *process, name string, opts ...decorate.FamilyOption) *counted[int, string] {
	return counting(p.env.t, define(p, keys.Exact[int, string](name), opts...), kibibyteOfText)
}

// readAll reads the first n entries, and returns how many were loaded.
func readAll(t *testing.T, f *counted[int, string], n int) int {
	before := f.count.Load()
	for i := range n {
		_, err := f.Get(t.Context(), i, f.load)
		succeed(t, err)
	}
	return int(f.count.Load() - before)
}

func TestABudgetBoundsTheHeapOfAllFamilies(t *testing.T) {
	const budget = 4 * mebibyte
	heap := func() float64 {
		runtime.GC()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	long := strings.Repeat("k", 100)
	for name, fill := range map[string]func(*process, string){
		"small values": func(p *process, name string) {
			loadMany(p, keys.Exact[int, int](name), identity, identity)
		},
		"long keys": func(p *process, name string) {
			loadMany(p, keys.Exact[string, int](name), func(i int) string { return fmt.Sprint(long, i) }, func(string) int { return 0 })
		},
		"a partition each": func(p *process, name string) {
			loadMany(p, keys.Partitioned[arg, int](name, group), func(i int) arg { return arg{Group: int64(i)} }, func(arg) int { return 0 })
		},
		"cut from a long string": func(p *process, name string) {
			loadMany(p, keys.Exact[int, string](name), identity, func(i int) string { return kibibyteOfText(i)[:20] })
		},
		"regular expressions": func(p *process, name string) {
			loadMany(p, keys.Exact[int, *regexp.Regexp](name), identity, func(int) *regexp.Regexp { return regexp.MustCompile(`^/a/[a-z]+$`) })
		},
		"matches in a full partition": func(p *process, name string) {
			key := keys.Partitioned[arg, int](name, group, locale)
			loadMany(p, key, func(i int) arg { return arg{Locale: fmt.Sprint(i)} }, func(arg) int { return 0 })
			for range 6 {
				succeed(p.env.t, p.Invalidate(p.env.t.Context(), key.Matching(0, locale.Is("none"))))
			}
		},
		"maps": func(p *process, name string) {
			loadMany(p, keys.Exact[int, map[string]int](name), identity, func(i int) map[string]int { return map[string]int{"a": i} })
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(budget))
			before := heap()
			for family := range 4 {
				fill(p, fmt.Sprint("family", family))
			}
			if share := (heap() - before) / budget; share < 0.7 || share > 1.25 {
				t.Errorf("the heap has grown by %.2f times the budget", share)
			}
			runtime.KeepAlive(p)
		})
	}
}

func loadMany[A, R any](p *process, key keys.Key[A, R], argument func(int) A, result func(A) R) {
	get := define(p, key).Wrap(func(_ context.Context, a A) (R, error) { return result(a), nil })
	for i := range 12_000 {
		_, err := get(p.env.t.Context(), argument(i))
		succeed(p.env.t, err)
	}
}

func TestABusyFamilyTakesRoomFromAnIdleOne(t *testing.T) {
	for _, policy := range []memory.Policy{memory.Adaptive, memory.LRU, memory.FIFO} {
		p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(mebibyte), decorate.LocalPolicy(policy))
		idle, busy := textFamily(p, "idle"), textFamily(p, "busy")
		for range 20 {
			readAll(t, idle, 800)
		}
		equal(t, "evictions while there is room", idle.Stats().Evictions, 0)
		rounds := 0
		for readAll(t, busy, 600) > 0 && rounds < 30 {
			rounds++
		}
		if lost := idle.Stats().Evictions; rounds == 30 || lost < 400 {
			t.Errorf("policy %d: after %d rounds the idle family has lost %d entries", policy, rounds, lost)
		}
	}
}

func TestAFamilyThatOnlyHitsKeepsItsRoomBesideAScan(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(mebibyte))
	hot, scan := textFamily(p, "hot"), textFamily(p, "scan")
	readAll(t, hot, 300)
	reloaded := 0
	for i := range 10_000 {
		scan.loads(i)
		equal(t, "the entry that was just loaded", len(scan.hits(i)), 1024)
		if i%100 == 0 {
			reloaded += readAll(t, hot, 300)
		}
	}
	if reloaded > 300 {
		t.Errorf("%d of 30,000 reads of the hot family missed", reloaded)
	}
}

func TestAScanThatOutrunsABusyFamilyLeavesItMostOfItsRoom(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(mebibyte))
	busy, scan, random := textFamily(p, "busy"), textFamily(p, "scan"), rand.New(rand.NewPCG(1, 2))
	const reads, scannedPerRead = 5000, 5
	var warmUp int
	for i := range 2 * reads {
		if i == reads {
			warmUp = int(busy.count.Load())
		}
		_, err := busy.Get(t.Context(), random.IntN(550), busy.load) // about two thirds of the budget
		succeed(t, err)
		for j := range scannedPerRead {
			scan.loads(i*scannedPerRead + j)
		}
	}
	if missed := int(busy.count.Load()) - warmUp; missed > reads/3 {
		t.Errorf("%d of %d reads of the busy family missed", missed, reads)
	}
}

func TestAFewLargeValuesThatNobodyReadsDoNotPushOutManySmallOnes(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(2 * mebibyte))
	small, large := textFamily(p, "small"), textFamily(p, "large")
	readAll(t, small, 1000)
	reloaded := 0
	for i := range 30 {
		reloaded += readAll(t, small, 1000)
		succeed(t, large.Set(t.Context(), i, strings.Repeat("x", mebibyte/4)))
	}
	if reloaded > 1500 {
		t.Errorf("%d of 30,000 reads of the small family missed", reloaded)
	}
}

func TestABudgetFreesWhatHasExpiredBeforeItEvicts(t *testing.T) {
	var clock memory.FakeClock
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(mebibyte), decorate.WithClock(&clock))
	f := textFamily(p, "expiring", decorate.TTL(time.Minute))
	readAll(t, f, 800)
	clock.Advance(time.Hour)
	for i := range 400 {
		f.loads(1000 + i)
	}
	equal(t, "evictions", f.Stats().Evictions, 0)
}

// linkedTree has no cycle, but its copies have.
type linkedTree struct{ Child, parent *linkedTree }

func (n *linkedTree) Clone() *linkedTree {
	c := &linkedTree{}
	c.Child = &linkedTree{parent: c}
	return c
}

// unreadyMessage panics as a zero value.
type unreadyMessage struct{ inner protoreflect.ProtoMessage }

func (m *unreadyMessage) ProtoReflect() protoreflect.Message { return m.inner.ProtoReflect() }

func TestABudgetWalksNeitherACyclicCopyNorTheValueOfARememberedError(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(1 << 40))
	trees := counting(t, define(p, keys.Exact[int, *linkedTree]("trees")), func(int) *linkedTree { return &linkedTree{} })
	trees.loads(1)
	trees.loads(1)

	missing := errors.New("missing")
	messages := define(p, keys.Exact[int, unreadyMessage]("messages")).RememberError(missing, time.Minute)
	_, err := messages.Get(t.Context(), 1, func(context.Context, int) (m unreadyMessage, _ error) { return m, missing })
	equal(t, "the error", err, missing)
}

func TestUnderABudgetOnlyAnExplicitBoundApplies(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(64 * mebibyte))
		holds(t, counting(t, define(p, intKey), identity), 10_500, 10_500, 10_500)
		holds(t, textFamily(p, "counted", decorate.LocalSize(50)), 100, 50, 50)
		holds(t, textFamily(p, "weighed", decorate.LocalWeight(20_000)), 100, 15, 20)
		holds(t, textFamily(p, "by default", decorate.DefaultLocalWeight(20_000)), 100, 100, 100)
		holds(t, textFamily(p, "off", decorate.LocalSize(0)), 3, 0, 0)

		before := newEnv(t, memoryOnly, stringPlan).open(decorate.LocalSize(7), decorate.WithLocalBudget(mebibyte))
		holds(t, textFamily(before, "a default before the budget"), 100, 7, 7)
		holds(t, textFamily(before, "a bound above the budget", decorate.LocalSize(5000)), 2000, 600, 1024)
	})
}

func TestAnEntryLargerThanHalfTheBudgetEvictsOnlyItself(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(mebibyte))
	small, large := textFamily(p, "small"), textFamily(p, "large")
	readAll(t, small, 100)
	succeed(t, large.Set(t.Context(), 0, strings.Repeat("x", mebibyte/2)))
	equal(t, "evictions of the large family", large.Stats().Evictions, 1)
	equal(t, "loads of the small family", readAll(t, small, 100), 0)
}

func TestABudgetOfZeroTurnsMemoryOffAndANegativeOneIsRefused(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.WithLocalBudget(0))
	f := textFamily(p, "bounded", decorate.LocalSize(10))
	equal(t, "loads", readAll(t, f, 1)+readAll(t, f, 1), 2)
	equal(t, "evictions", f.Stats().Evictions, 0)
	if _, err := decorate.New(decorate.WithLocalBudget(-1)); err == nil || !strings.Contains(err.Error(), "WithLocalBudget is -1") {
		t.Errorf("got %v", err)
	}
}
