package stack_test

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/backends/memory/stack"
)

func TestMain(m *testing.M) {
	// Under js/wasm the runtime parks a goroutine of its own there.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("runtime.handleEvent"))
}

type (
	store = stack.Store[any, any]
	blob  = [1024]byte
	ref   = stack.Pointer[blob]
)

var _ store = (*memory.Cache[any, any])(nil)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func errorOf[T any](_ T, err error) error { return err }

func expectLen(t *testing.T, s interface{ Len() int }, want int) {
	if t.Helper(); s.Len() != want {
		t.Errorf("%d entries, want %d", s.Len(), want)
	}
}

func TestBadInputIsRefused(t *testing.T) {
	empty, full := stack.Map[any, any](), stack.Map[any, any]()
	full.Set(1, 1)
	for want, errs := range map[string][]error{
		"is nil": {
			errorOf(stack.LRU[any, any](nil, 1)), errorOf(stack.ClearEvery[any, any](nil, 1, nil)),
			errorOf(stack.Weak[any, blob](nil)), errorOf(stack.Soft[any, blob](nil)),
		},
		"must be positive":  {errorOf(stack.FIFO(empty, 0)), errorOf(stack.ClearEvery(empty, 0, nil))},
		"while it is empty": {errorOf(stack.LRU(full, 1))},
	} {
		for _, err := range errs {
			if err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

func TestStacksAgreeWithTheModel(t *testing.T) {
	keys := []any{nil, 1, int64(1), "1", 2.5, [1]int{1}, true, struct{}{}}
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 0))
		var clock memory.FakeClock
		size, lru, s := 1+random.IntN(6), seed%2 == 0, stack.Map[any, any]()
		layers := []func(){
			func() { s = must(stack.ClearEvery(s, 10, &clock)) },
			func() {
				if lru {
					s = must(stack.LRU(s, size))
				} else {
					s = must(stack.FIFO(s, size))
				}
			},
		}
		first := random.IntN(2)
		layers[first]()
		layers[1-first]()

		var order []any
		values, now := map[any]any{}, 0
		without := func(key any) []any { return slices.DeleteFunc(order, func(k any) bool { return k == key }) }
		for step := range 300 {
			key := keys[random.IntN(len(keys))]
			want, had := values[key]
			got, ok := want, had
			switch n := random.IntN(100); {
			case n < 35:
				if got, ok = s.Get(key); had && lru {
					order = append(without(key), key)
				}
			case n < 80:
				got, ok = s.Set(key, step)
				if values[key] = step; lru || !had {
					order = append(without(key), key)
				}
				if len(order) > size {
					delete(values, order[0])
					order = order[1:]
				}
			case n < 90:
				got, ok = s.Delete(key)
				delete(values, key)
				order = without(key)
			case n < 99:
				d := random.IntN(7)
				if clock.Advance(time.Duration(d)); (now+d)/10 > now/10 {
					order, values = nil, map[any]any{}
				}
				now += d
			default:
				s.Clear()
				order, values = nil, map[any]any{}
			}
			if all := maps.Collect(s.All()); got != want || ok != had || !maps.Equal(all, values) || s.Len() != len(values) {
				t.Fatalf("seed %d, step %d, key %#v: got %v, %v and %v, want %v, %v and %v", seed, step, key, got, ok, all, want, had, values)
			}
		}
	}
}

func TestANaNIsNeverStored(t *testing.T) {
	for _, s := range []store{stack.Map[any, any](), must(stack.LRU(stack.Map[any, any](), 1))} {
		s.Set(1, 1)
		s.Set(math.NaN(), 2)
		if got := fmt.Sprint(maps.Collect(s.All())); got != "map[1:1]" {
			t.Errorf("got %s", got)
		}
	}
}

func TestClearEveryKeepsToTheSystemClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := must(stack.ClearEvery(stack.Map[any, any](), time.Minute, nil))
		s.Set(1, 1)
		time.Sleep(time.Minute - 1)
		expectLen(t, s, 1)
		time.Sleep(time.Nanosecond)
		expectLen(t, s, 0)
	})
}

func TestWeakKeepsOnlyWhatIsInUse(t *testing.T) {
	inner := stack.Map[any, ref]()
	s, used := must(stack.Weak(inner)), new(blob)
	s.Set("used", used)
	s.Set("nil", nil)
	for i := range 1000 {
		if s.Set(i, new(blob)); i%50 == 49 {
			runtime.GC()
		}
	}
	if inner.Len() > 200 {
		t.Errorf("the inner store has kept %d keys", inner.Len())
	}
	if got, ok := s.Get(999); ok {
		t.Errorf("got %p for a collected value", got)
	}
	if all := maps.Collect(s.All()); len(all) != 1 || all["used"] != used {
		t.Errorf("got %d entries, and %p for %p", len(all), all["used"], used)
	}
	expectLen(t, s, 1)
	if got, ok := s.Delete("used"); !ok || got != used {
		t.Errorf("deleted %p, %v", got, ok)
	}
}

// collectUntil is needed because the runtime tells Soft of a collection on a goroutine of its own.
func collectUntil(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); runtime.Gosched() {
		if runtime.GC(); time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func TestSoftLetsGoOnlyWhileMemoryIsShort(t *testing.T) {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(math.MaxInt64))
	s, used := must(stack.Soft(stack.Map[any, ref]())), new(blob)
	s.Set("used", used)
	s.Set("unused", new(blob))
	for range 3 {
		runtime.GC()
	}
	expectLen(t, s, 2)

	debug.SetMemoryLimit(1 << 10)
	collectUntil(t, "the unused value goes", func() bool { return s.Len() == 1 })
	debug.SetMemoryLimit(math.MaxInt64)
	collectUntil(t, "values are held again", func() bool {
		s.Set("new", new(blob))
		runtime.GC()
		return s.Len() == 2
	})
	if got, _ := s.Get("used"); got != used {
		t.Errorf("got %p, want %p", got, used)
	}
	runtime.GC()
	expectLen(t, s, 2)
}

func TestAStackKeepsItsBoundUnderConcurrentUse(t *testing.T) {
	s := must(stack.Soft(must(stack.LRU(must(stack.ClearEvery(stack.Map[any, ref](), time.Hour, nil)), 8))))
	var workers sync.WaitGroup
	for range 4 {
		workers.Go(func() {
			for i := range 500 {
				s.Set(i%20, new(blob))
				s.Get(i % 7)
				if s.Delete(i % 13); s.Len() > 8 {
					t.Error("the store is over its bound")
				}
			}
		})
	}
	workers.Wait()
}
