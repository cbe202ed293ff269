package decorate_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// growingList is an entry to which each caller adds its own item.
type growingList struct {
	*decorate.Family[int, []int]
	cache *decorate.Cache
	key   keys.ExactKey[int, []int]
}

func newGrowingList(t *testing.T, opts ...decorate.FamilyOption) growingList {
	t.Helper()
	cache, err := decorate.New()
	succeed(t, err)
	t.Cleanup(func() { succeed(t, cache.Close()) })
	key := keys.Exact[int, []int]("list")
	f, err := decorate.Define(cache, key, opts...)
	succeed(t, err)
	return growingList{f, cache, key}
}

func listHas(item int) func([]int) bool {
	return func(list []int) bool { return slices.Contains(list, item) }
}

// need takes a second to add the item, or to fail.
func (l growingList) need(ctx context.Context, item int, failure error) ([]int, error) {
	return l.GetIf(ctx, 0, listHas(item), func(_ context.Context, _ int, previous []int, _ bool) ([]int, error) {
		time.Sleep(time.Second)
		return append(previous, item), failure
	})
}

func TestGetIfBuildsOnAValueThatWillNotDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l, down := newGrowingList(t), errors.New("down")
		_, err := l.need(t.Context(), 1, nil)
		succeed(t, err)
		_, err = l.need(t.Context(), 2, down)
		failWith(t, err, down)
		for _, item := range []int{2, 1} { // with no pause after the failure
			list, err := l.need(t.Context(), item, nil)
			succeed(t, err)
			equal(t, "has both", slices.Equal(list, []int{1, 2}), true)
		}
		equal(t, "loads", l.Stats().Loads, 3)
	})
}

func TestGetIfBoundsItsWaits(t *testing.T) {
	for want, failure := range map[time.Duration]error{3 * time.Second: nil, 2 * time.Second: errors.New("down")} {
		synctest.Test(t, func(t *testing.T) {
			l, start := newGrowingList(t), time.Now()
			var callers sync.WaitGroup
			for item := range 10 {
				callers.Go(func() {
					if list, err := l.need(t.Context(), item, failure); !errors.Is(err, failure) || err == nil && !listHas(item)(list) {
						t.Errorf("item %d: got %v, %v", item, list, err)
					}
				})
			}
			callers.Wait()
			equal(t, "time", time.Since(start), want)
		})
	}
}

func TestGetIfIsFencedByInvalidation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newGrowingList(t)
		succeed(t, l.Set(t.Context(), 0, []int{1}))
		var caller sync.WaitGroup
		caller.Go(func() { _, _ = l.need(t.Context(), 2, nil) })
		synctest.Wait()
		succeed(t, l.cache.Invalidate(t.Context(), l.key.Entry(0)))
		caller.Wait()
		_, found := l.GetLocalIf(t.Context(), 0, listHas(1))
		equal(t, "the old item is back", found, false)
	})
}

func TestGetLocalIfCountsOnlyHits(t *testing.T) {
	l := newGrowingList(t)
	succeed(t, l.Set(t.Context(), 0, []int{1}))
	list, found := l.GetLocalIf(t.Context(), 0, listHas(1))
	equal(t, "found", found, true)
	list[0] = 2
	_, found = l.GetLocalIf(t.Context(), 0, listHas(2))
	equal(t, "found after a caller's change", found, false)
	_, found = l.GetLocalIf(decorate.Bypass(t.Context()), 0, listHas(1))
	equal(t, "found under Bypass", found, false)
	equal(t, "stats", l.Stats(), decorate.Stats{LocalHits: 1})
}

func TestGetIfRefusesANilTest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := newGrowingList(t)
		succeed(t, l.Set(t.Context(), 0, []int{1}))
		_, err := l.GetIf(t.Context(), 0, nil, func(context.Context, int, []int, bool) ([]int, error) { return nil, nil })
		equal(t, "the error names the cause", err != nil && strings.Contains(err.Error(), "usable"), true)
		_, found := l.GetLocalIf(t.Context(), 0, nil)
		equal(t, "found", found, false)
	})
}
