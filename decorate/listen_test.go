package decorate_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

type (
	shelfSpot  struct{ Shelf, Spot int }
	shelfEvent = memory.Event[string, []string]
)

// shelves is a memory-only family with a listener, for use in a synctest bubble.
type shelves struct {
	*decorate.Family[shelfSpot, []string]
	t     *testing.T
	cache *decorate.Cache
	key   keys.PartitionedKey[shelfSpot, []string, int]
	// react runs in the listener, once the event is noted.
	react func(shelfEvent)
	heard []string
}

func newShelves(t *testing.T, opts ...decorate.FamilyOption) *shelves {
	t.Helper()
	s := &shelves{t: t, key: keys.Partitioned[shelfSpot, []string]("shelves", keys.Part[int]("Shelf"))}
	listen := decorate.OnLocalEvent(func(e shelfEvent) {
		if s.heard = append(s.heard, fmt.Sprint(e.Kind, e.Old, e.New)); s.react != nil {
			s.react(e)
		}
	})
	var err error
	s.cache, err = decorate.New(listen)
	s.must(err)
	t.Cleanup(func() { s.must(s.cache.Close()) })
	s.Family, err = decorate.Define(s.cache, s.key, opts...)
	s.must(err)
	return s
}

func (s *shelves) must(err error) {
	if s.t.Helper(); err != nil {
		s.t.Error(err)
	}
}

func (s *shelves) load(shelf, spot int, item string) []string {
	got, err := s.Get(context.Background(), shelfSpot{shelf, spot}, func(context.Context, shelfSpot) ([]string, error) {
		return []string{item}, nil
	})
	s.must(err)
	return got
}

// expect gives sweeps and expiries time, and takes what has been heard.
func (s *shelves) expect(want ...string) {
	s.t.Helper()
	time.Sleep(3 * time.Second)
	synctest.Wait()
	if !slices.Equal(s.heard, want) {
		s.t.Errorf("heard %q, want %q", s.heard, want)
	}
	s.heard = nil
}

func TestLocalListenerHearsTheLifeOfAnEntry(t *testing.T) {
	for _, policy := range []memory.Policy{memory.Adaptive, memory.LRU, memory.FIFO} {
		synctest.Test(t, func(t *testing.T) {
			s := newShelves(t, decorate.LocalPolicy(policy), decorate.TTL(time.Minute), decorate.StaleOnFailure(time.Minute))
			s.load(1, 1, "a")
			time.Sleep(time.Minute)
			s.load(1, 1, "b")
			s.must(s.cache.Invalidate(t.Context(), s.key.Entry(shelfSpot{1, 1})))
			s.expect("created [] [a]", "updated [a] [b]", "removed [b] []")
			s.load(1, 1, "b")
			s.must(s.Set(t.Context(), shelfSpot{1, 1}, []string{"c"}))
			time.Sleep(2 * time.Minute)
			s.expect("created [] [b]", "removed [b] []", "created [] [c]", "expired [c] []")
			s.load(1, 1, "d")
			s.must(s.cache.Close())
			s.expect("created [] [d]", "removed [d] []")
		})
	}
}

func TestLocalListenerHearsAnInvalidatedEntryAsRemovedHoweverItIsFreed(t *testing.T) {
	for _, wholeFamily := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			s := newShelves(t, decorate.LocalPolicy(memory.FIFO), decorate.LocalSize(1))
			ref, behind := s.key.Partition(1), make(chan struct{})
			if wholeFamily {
				ref = s.key.All()
			}
			s.react = func(shelfEvent) { <-behind }
			s.load(1, 0, "evicted first")
			s.load(1, 1, "reloaded")
			s.must(s.cache.Invalidate(t.Context(), ref))
			s.load(1, 1, "pushed out")
			s.must(s.cache.Invalidate(t.Context(), ref))
			s.load(1, 2, "swept")
			s.must(s.cache.Invalidate(t.Context(), ref))
			close(behind)
			s.expect("created [] [evicted first]", "created [] [reloaded]", "evicted [evicted first] []",
				"removed [reloaded] []", "created [] [pushed out]",
				"created [] [swept]", "removed [pushed out] []", "removed [swept] []")
		})
	}
}

func TestLocalListenerGetsCopiesUnlessShared(t *testing.T) {
	for want, opt := range map[string]decorate.FamilyOption{"a": decorate.Copied(), "changed": decorate.Shared()} {
		synctest.Test(t, func(t *testing.T) {
			s := newShelves(t, opt)
			var told []string
			s.react = func(e shelfEvent) { told = e.New }
			s.load(1, 1, "a")
			synctest.Wait()
			told[0] = "changed"
			if got := s.load(1, 1, "miss"); got[0] != want {
				t.Errorf("got %q, want %q", got, want)
			}
		})
	}
}

func TestLocalListenerMayCallTheCacheAndPanic(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newShelves(t)
		s.react = func(e shelfEvent) {
			if slices.Equal(e.New, []string{"a"}) {
				s.must(s.cache.Invalidate(t.Context(), s.key.Entry(shelfSpot{1, 1})))
				s.load(1, 1, "b")
				panic("in the listener")
			}
		}
		s.load(1, 1, "a")
		s.expect("created [] [a]", "removed [a] []", "created [] [b]")
	})
}

func TestLocalListenerHearsNothingOfARememberedErrorOrASlide(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, missing := newShelves(t, decorate.ExpireAfterAccess(time.Minute)), errors.New("missing")
		_, err := s.RememberError(missing, time.Hour).Get(t.Context(), shelfSpot{1, 1},
			func(context.Context, shelfSpot) ([]string, error) { return nil, missing })
		if !errors.Is(err, missing) {
			t.Errorf("got %v", err)
		}
		s.must(s.Set(t.Context(), shelfSpot{1, 1}, []string{"a"}))
		for range 4 {
			time.Sleep(30 * time.Second)
			s.load(1, 1, "miss")
		}
		s.expect("created [] [a]")
	})
}

func TestMissesWaitForALocalListenerThatIsFarBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, behind := newShelves(t), make(chan struct{})
		s.react = func(shelfEvent) { <-behind }
		var loaded atomic.Int64
		go func() {
			for spot := range 2000 {
				s.load(1, spot, "a")
				loaded.Add(1)
			}
		}()
		expectLoaded := func(want int64) {
			t.Helper()
			if synctest.Wait(); loaded.Load() != want {
				t.Errorf("%d misses are done, want %d", loaded.Load(), want)
			}
		}
		expectLoaded(1025)
		time.Sleep(time.Second)
		expectLoaded(1026)
		close(behind)
		expectLoaded(2000)
	})
}

func TestLocalPolicyChoosesWhatIsEvicted(t *testing.T) {
	for policy, want := range map[memory.Policy]string{memory.LRU: "evicted [b] []", memory.FIFO: "evicted [a] []"} {
		synctest.Test(t, func(t *testing.T) {
			s := newShelves(t, decorate.LocalPolicy(policy), decorate.LocalSize(2))
			for _, item := range []string{"a", "b", "a", "c"} {
				s.load(1, int(item[0]), item)
			}
			s.expect("created [] [a]", "created [] [b]", "created [] [c]", want)
			if got := s.Stats().Evictions; got != 1 {
				t.Errorf("%d evictions, want 1", got)
			}
		})
	}
}

func TestLocalOptionsAreCheckedAndCanBeUndone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newShelves(t, decorate.OnLocalEvent[[]string](nil), decorate.LocalPolicy(9), decorate.LocalPolicy(memory.Adaptive))
		s.load(1, 1, "a")
		s.expect()
		for want, opt := range map[string]decorate.FamilyOption{
			"LocalPolicy is 9": decorate.LocalPolicy(9),
			"listens for int, but the result is []string": decorate.OnLocalEvent(func(memory.Event[string, int]) {}),
		} {
			if _, err := decorate.Define(s.cache, s.key, opt); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	})
}

func TestBatchWaitsForASlowListenerOnceAndOnlyIfItMisses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, stuck := newShelves(t), make(chan struct{})
		defer close(stuck)
		s.react = func(shelfEvent) { <-stuck }
		batch := decorate.WrapBatch(s.Family, func(_ context.Context, spots []shelfSpot) (map[shelfSpot][]string, error) {
			found := map[shelfSpot][]string{}
			for _, spot := range spots {
				found[spot] = nil
			}
			return found, nil
		})
		took := func(shelf, n int) time.Duration {
			spots := make([]shelfSpot, n)
			for i := range spots {
				spots[i] = shelfSpot{shelf, i}
			}
			start := time.Now()
			_, err := batch(t.Context(), spots)
			succeed(t, err)
			return time.Since(start)
		}
		took(1, 1100)
		equal(t, "the wait of hits", took(1, 4), 0)
		equal(t, "the wait of misses", took(2, 4), time.Second)
	})
}
