package shop

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/decorate/cachegen/testdata/shop/a/model"
	"github.com/cachewrap/cachewrap/keys"
)

// fake records the calls that reach it.
type fake struct {
	Shop
	calls []string
}

func (f *fake) note(call ...any) { f.calls = append(f.calls, strings.TrimSpace(fmt.Sprintln(call...))) }

func (f *fake) Name() string { return "fake" }

func (f *fake) Item(_ context.Context, id int64) (model.Item, error) {
	f.note("Item", id)
	if id < 0 {
		return model.Item{}, io.EOF
	}
	return model.Item{ID: id}, nil
}

func (f *fake) Items(_ context.Context, ids ...int64) (map[int64]model.Item, error) {
	f.note("Items", ids)
	items := map[int64]model.Item{}
	for _, id := range ids {
		items[id] = model.Item{ID: id}
	}
	return items, nil
}

func (f *fake) Count(context.Context) (int, error) {
	f.note("Count")
	return 7, nil
}

func (f *fake) Search(_ context.Context, shopID int64, query string, tags ...string) ([]string, int, error) {
	f.note("Search", shopID, query, tags)
	return append([]string{query}, tags...), int(shopID), nil
}

func (f *fake) Rename(_ context.Context, id int64, name string) (model.Item, bool, error) {
	f.note("Rename", id, name)
	return model.Item{ID: id, Name: name}, true, nil
}

func (f *fake) Delete(id int64) error {
	f.note("Delete", id)
	return io.ErrUnexpectedEOF
}

// expect checks the results of a call, and what reached the fake because of it.
func (f *fake) expect(t *testing.T, want string, calls ...string) func(...any) {
	return func(results ...any) {
		t.Helper()
		if got := strings.TrimSpace(fmt.Sprintln(results...)); got != want || !slices.Equal(f.calls, calls) {
			t.Errorf("got %s after %q, want %s after %q", got, f.calls, want, calls)
		}
		f.calls = nil
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newCache(t *testing.T) *decorate.Cache {
	cache := must(decorate.New())
	t.Cleanup(func() { _ = cache.Close() })
	return cache
}

var (
	itemKey   = keys.Exact[int64, model.Item]("item")
	searchKey = keys.Partitioned[ShopSearchArgs, ShopSearchResults]("search", keys.Part[int64]("ShopID"))
)

func newShop(t *testing.T) (Shop, *fake) {
	cache, f := newCache(t), &fake{}
	items := must(decorate.Define(cache, itemKey))
	return must(NewCachedShop(cache, f, ShopRules{
		Reads: ShopReads{
			Item:   items.RememberError(io.EOF, 1<<50),
			Count:  must(decorate.Define(cache, keys.Exact[struct{}, int]("count"))),
			Search: must(decorate.Define(cache, searchKey)),
		},
		Batches: ShopBatches{Items: items},
		Writes: ShopWrites{
			Rename: func(_ context.Context, id int64, name string) []keys.Ref {
				if name == "bad ref" {
					return []keys.Ref{searchKey.Matching(1)}
				}
				return []keys.Ref{itemKey.Entry(id), searchKey.Partition(1)}
			},
			Delete: func(id int64) []keys.Ref { return []keys.Ref{itemKey.Entry(id)} },
		},
	})), f
}

func TestEveryArgumentIsInTheKey(t *testing.T) {
	s, f := newShop(t)
	ctx := t.Context()
	f.expect(t, "[q a] 1 <nil>", "Search 1 q [a]")(s.Search(ctx, 1, "q", "a"))
	f.expect(t, "[q a] 2 <nil>", "Search 2 q [a]")(s.Search(ctx, 2, "q", "a"))
	f.expect(t, "[r a] 1 <nil>", "Search 1 r [a]")(s.Search(ctx, 1, "r", "a"))
	f.expect(t, "[q a b] 1 <nil>", "Search 1 q [a b]")(s.Search(ctx, 1, "q", "a", "b"))
	f.expect(t, "[q a] 1 <nil>")(s.Search(ctx, 1, "q", "a"))
	f.expect(t, "7 <nil>", "Count")(s.Count(ctx))
	f.expect(t, "7 <nil>")(s.Count(ctx))
}

func TestViewsAndBatchesApply(t *testing.T) {
	s, f := newShop(t)
	ctx := t.Context()
	f.expect(t, "{0 } EOF", "Item -1")(s.Item(ctx, -1))
	f.expect(t, "{0 } EOF")(s.Item(ctx, -1))
	f.expect(t, "{1 } <nil>", "Item 1")(s.Item(ctx, 1))
	f.expect(t, "map[1:{1 } 2:{2 }] <nil>", "Items [2]")(s.Items(ctx, 1, 2))
	f.expect(t, "{2 } <nil>")(s.Item(ctx, 2))
}

func TestWritesInvalidateTheirRefs(t *testing.T) {
	s, f := newShop(t)
	ctx := t.Context()
	f.expect(t, "[q] 1 <nil>", "Search 1 q []")(s.Search(ctx, 1, "q"))
	f.expect(t, "[q] 2 <nil>", "Search 2 q []")(s.Search(ctx, 2, "q"))
	f.expect(t, "{1 x} true <nil>", "Rename 1 x")(s.Rename(ctx, 1, "x"))
	f.expect(t, "[q] 1 <nil>", "Search 1 q []")(s.Search(ctx, 1, "q"))
	f.expect(t, "[q] 2 <nil>")(s.Search(ctx, 2, "q"))

	f.expect(t, "{1 } <nil>", "Item 1")(s.Item(ctx, 1))
	f.expect(t, "unexpected EOF", "Delete 1")(s.Delete(1))
	f.expect(t, "{1 } <nil>", "Item 1")(s.Item(ctx, 1))

	if _, _, err := s.Rename(ctx, 1, "bad ref"); err == nil || f.calls != nil {
		t.Errorf("a bad ref gave %v after %q", err, f.calls)
	}
}

func TestATransactionHoldsInvalidations(t *testing.T) {
	s, f := newShop(t)
	inside, end := decorate.Transaction(t.Context())
	f.expect(t, "{1 } <nil>", "Item 1")(s.Item(t.Context(), 1))
	f.expect(t, "{1 x} true <nil>", "Rename 1 x")(s.Rename(inside, 1, "x"))
	f.expect(t, "{1 } <nil>")(s.Item(t.Context(), 1))
	f.expect(t, "<nil>")(end())
	f.expect(t, "{1 } <nil>", "Item 1")(s.Item(t.Context(), 1))
}

func TestMethodsWithoutARulePassThrough(t *testing.T) {
	f := &fake{}
	s := must(NewCachedShop(newCache(t), f, ShopRules{}))
	for range 2 {
		f.expect(t, "7 <nil>", "Count")(s.Count(t.Context()))
	}
	f.expect(t, "fake")(s.Name())
}

func TestBadRulesAreRefused(t *testing.T) {
	cache := newCache(t)
	_, err := NewCachedShop(cache, &fake{}, ShopRules{
		Reads:  ShopReads{Item: must(decorate.Define(cache, itemKey))},
		Writes: ShopWrites{Item: func(context.Context, int64) []keys.Ref { return nil }},
	})
	if err == nil || !strings.Contains(err.Error(), "Shop.Item has more than one rule") {
		t.Errorf("two rules gave %v", err)
	}
	if _, err := NewCachedShop(nil, &fake{}, ShopRules{}); err == nil {
		t.Error("a nil cache was accepted")
	}
	if _, err := NewCachedShop(cache, nil, ShopRules{}); err == nil {
		t.Error("a nil Shop was accepted")
	}
}

type fakeStore struct {
	Store[int64, model.Item, int]
	*fake
}

func (f fakeStore) Many(ctx context.Context, ids []int64) (map[int64]model.Item, error) {
	return f.Items(ctx, ids...)
}

func TestAGenericInterfaceIsCached(t *testing.T) {
	cache, f := newCache(t), &fake{}
	var rules StoreRules[int64, model.Item, int]
	rules.Batches.Many = must(decorate.Define(cache, itemKey))
	s := must(NewCachedStore(cache, fakeStore{fake: f}, rules))
	f.expect(t, "map[1:{1 }] <nil>", "Items [1]")(s.Many(t.Context(), []int64{1}))
	f.expect(t, "map[1:{1 }] <nil>")(s.Many(t.Context(), []int64{1}))
}
