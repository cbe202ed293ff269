package grpccache_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

var (
	locale   = keys.Matchable[string]("locale")
	shelfKey = keys.Partitioned[*testpb.Query, grpccache.Replies]("shelf", keys.Part[int64]("shelf"), locale)
)

func shelfRefs(_ context.Context, q *testpb.Query) []keys.Ref {
	return []keys.Ref{shelfKey.Partition(q.GetShelf())}
}

func TestRefsReachEveryScopeAndNothingElse(t *testing.T) {
	queries := []*testpb.Query{{Shelf: 1, Locale: "he"}, {Shelf: 1, Locale: "he", By: &testpb.Query_Id{}}, {Shelf: 1, Locale: "en"}, shelf(2)}
	all, err := grpccache.All(get)
	if err != nil {
		t.Fatal(err)
	}
	everywhere(t, func(w world) {
		cache := w.newCache()
		c := w.connect(cache, &library{handle: numbered}, grpccache.KeyedMethod(get, shelfKey).Scope(userOf))
		for _, step := range []struct {
			refs []keys.Ref
			// gone is how many of the queries they cover.
			gone int
		}{
			{nil, 4},
			{nil, 0},
			{[]keys.Ref{shelfKey.Entry(queries[0])}, 1},
			{[]keys.Ref{shelfKey.Matching(1, locale.Is("he"))}, 2},
			{[]keys.Ref{shelfKey.Partition(1)}, 3},
			{[]keys.Ref{shelfKey.All()}, 4},
			{all, 4},
			{nil, 0},
		} {
			w.must(cache.Invalidate(w.Context(), step.refs...))
			for i, q := range queries {
				for _, user := range []string{"ann", "bob"} {
					if r := c.get(q, "user", user); r.err != nil || strings.HasPrefix(r.String(), "miss") != (i < step.gone) {
						w.Errorf("after %v, %s got %v for %v", step.refs, user, r, q)
					}
				}
			}
		}
	})
}

func TestACoarseKeySharesNoReplies(t *testing.T) {
	byShelf := keys.Exact[int64, grpccache.Replies]("by-shelf")
	key := keys.Via(byShelf, func(_ context.Context, q *testpb.Query) (int64, error) {
		if q.GetShelf() == 0 {
			return 0, errors.New("no shelf")
		}
		return q.GetShelf(), nil
	})
	everywhere(t, func(w world) {
		cache := w.newCache()
		c := w.connect(cache, &library{handle: numbered}, grpccache.KeyedMethod(get, key).Public())
		hebrew := &testpb.Query{Shelf: 1, Locale: "he"}
		w.expect(c.get(shelf(1)), "miss 1")
		w.expect(c.get(hebrew), "miss 2")
		w.expect(c.get(shelf(1)), "hit 1")
		w.must(cache.Invalidate(w.Context(), byShelf.Entry(1)))
		w.expect(c.get(hebrew), "miss 3")
		w.expect(c.get(shelf(1)), "miss 4")
		w.expect(c.get(shelf(0)), "bypass 5")
	})
}

func TestACallThatBeganBeforeAnInvalidationAnswersNoLaterOne(t *testing.T) {
	everywhere(t, func(w world) {
		g, cache := newGate(), w.newCache()
		c := w.connect(cache, &library{handle: g.holdRun(1)}, grpccache.KeyedMethod(get, shelfKey).Public())
		early := inBackground(func() result { return c.get(shelf(1)) })
		g.await(w)
		w.must(cache.Invalidate(w.Context(), shelfKey.Partition(1)))
		w.expect(c.get(shelf(1)), "miss 2") // without waiting for the early call
		g.open()
		w.expect(early(), "miss 1")
		w.expect(c.get(shelf(1)), "hit 2")
	})
}

func TestInvalidationReachesAnotherInstance(t *testing.T) {
	overRedis(t, func(w world) {
		l := &library{handle: numbered}
		write, rule := grpccache.Write(put, shelfRefs), grpccache.KeyedMethod(get, shelfKey).Public()
		writer, layered := w.connect(w.newCache(), l, write), w.connect(w.newCache(), l, rule)
		direct := w.connect(w.newCache(), l, grpccache.KeyedMethod(get, shelfKey, decorate.LocalSize(0)).Public())
		w.expect(layered.get(shelf(1)), "miss 1")
		w.expect(direct.get(shelf(1)), "hit 1")
		w.expect(writer.call(w.Context(), put, shelf(1)), "2")
		w.expect(direct.get(shelf(1)), "miss 3")
		redistest.Eventually(w, "the other instance follows", func() bool { return layered.get(shelf(1)).answer.GetText() != "1" })
		redistest.Eventually(w, "both have one reply again", func() bool {
			a, b := layered.get(shelf(1)).String(), direct.get(shelf(1)).String()
			return a == b && strings.HasPrefix(a, "hit")
		})
	})
}

func TestAKeyedMethodLeavesNothingInRedisForGood(t *testing.T) {
	server := redistest.Start(t)
	w := world{T: t, redisURL: server.URL()}
	c := w.connect(w.newCache(decorate.NoExpiry()), &library{handle: numbered}, grpccache.KeyedMethod(get, shelfKey))
	w.expect(c.get(shelf(1)), "miss 1")
	names, err := server.Do("KEYS", "cw:grpc-server"+get+":{*").AsStrSlice()
	if err != nil || len(names) != 1 {
		t.Fatalf("the replies are %q, %v", names, err)
	}
	if seconds, err := server.Do("TTL", names[0]).AsInt64(); err != nil || seconds <= 0 || seconds > 25*60*60 {
		t.Errorf("its TTL is %d, %v", seconds, err)
	}
}

func TestNoReadIsOlderThanAWriteThatHasReturned(t *testing.T) {
	everywhere(t, func(w world) {
		var version, written atomic.Int64
		c := w.start(func(_ context.Context, q *testpb.Query) (*testpb.Answer, error) {
			if q.GetLocale() == "write" {
				version.Add(1)
			}
			return &testpb.Answer{Text: fmt.Sprint(version.Load())}, nil
		}, grpccache.KeyedMethod(get, shelfKey).Scope(userOf), grpccache.Write(put, shelfRefs))
		const writes = 30
		var readers sync.WaitGroup
		for i := range 4 {
			readers.Go(func() {
				for floor := int64(0); floor < writes; {
					floor = written.Load()
					r := c.get(shelf(1), "user", fmt.Sprint(i%2))
					if got, err := strconv.ParseInt(r.answer.GetText(), 10, 64); err != nil || got < floor {
						w.Errorf("got %v after write %d", r, floor)
						return
					}
				}
			})
		}
		for range writes {
			if r := c.call(w.Context(), put, &testpb.Query{Shelf: 1, Locale: "write"}); r.err != nil {
				w.Error(r.err)
			}
			written.Add(1)
		}
		readers.Wait()
	})
}

func TestAWriteThatFailsInvalidatesAndKeepsItsStatus(t *testing.T) {
	everywhere(t, func(w world) {
		c := w.start(func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
			if runOf(ctx) == 2 {
				return nil, status.Error(codes.Aborted, "perhaps written")
			}
			return numbered(ctx, q)
		}, grpccache.KeyedMethod(get, shelfKey).Public(), grpccache.Write(put, shelfRefs))
		w.expect(c.get(shelf(1)), "miss 1")
		w.expect(c.call(w.Context(), put, shelf(1)), "Aborted")
		w.expect(c.get(shelf(1)), "miss 3")
	})
}

func TestAWriteThatCannotInvalidateFails(t *testing.T) {
	everywhere(t, func(w world) {
		cache, l := w.newCache(), &library{handle: numbered}
		c := w.connect(cache, l, grpccache.Write(put, shelfRefs),
			grpccache.Write(find, func(context.Context, *testpb.Query) []keys.Ref { return []keys.Ref{shelfKey.Matching(1)} }))
		w.expect(c.call(w.Context(), find, shelf(1)), "Internal")
		if l.runs.Load() != 0 {
			w.Error("the write ran in spite of its bad ref")
		}
		w.must(cache.Close())
		w.expect(c.call(w.Context(), put, shelf(1)), "Internal")
	})
}
