package grpccache_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/grpccache/internal/testpb"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

const pastTTL = 6 * time.Minute

func TestAReplyExpires(t *testing.T) {
	everywhere(t, func(w world) {
		var now clock
		c := w.connect(w.newCache(decorate.WithClock(&now)), &library{handle: numbered},
			grpccache.KeyedMethod(get, shelfKey, decorate.TTL(10*time.Minute)).Public())
		for _, want := range []string{"miss 1", "hit 1", "miss 2"} {
			w.expect(c.get(shelf(1)), want)
			now.advance(pastTTL)
		}
	})
}

func TestAStaleReplyStandsInOnlyForAFailure(t *testing.T) {
	script := []codes.Code{codes.OK, codes.Unavailable, codes.PermissionDenied, codes.NotFound, codes.Unavailable}
	handle := func(ctx context.Context, _ *testpb.Query) (*testpb.Answer, error) {
		_ = grpc.SetHeader(ctx, metadata.Pairs("h", "1"))
		return &testpb.Answer{Text: "old"}, status.Error(script[runOf(ctx)-1], "")
	}
	everywhere(t, func(w world) {
		var now clock
		cache := w.newCache(decorate.WithClock(&now))
		c := w.connect(cache, &library{handle: handle}, grpccache.KeyedMethod(get, shelfKey, decorate.StaleOnFailure(time.Hour)).Public())
		w.expect(c.get(shelf(1)), "miss old")
		now.advance(pastTTL)
		r := c.get(shelf(1))
		w.expect(r, "stale old")
		w.expectValues(r.header, "h", "1")
		w.expect(c.get(shelf(1)), "miss PermissionDenied")
		w.expect(c.get(shelf(1)), "miss NotFound")
		w.expect(c.get(shelf(1)), "miss Unavailable")
	})
}

// slowSecondRun returns a client whose one reply has expired, and whose next run waits at g.
func (w world) slowSecondRun(g *gate) (client, *decorate.Cache) {
	w.Helper()
	var now clock
	cache := w.newCache(decorate.WithClock(&now))
	c := w.connect(cache, &library{handle: func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
		answer, _ := g.holdRun(2)(ctx, q)
		return answer, grpc.SetHeader(ctx, metadata.Pairs("run", answer.GetText()))
	}}, grpccache.KeyedMethod(get, shelfKey, decorate.StaleOnTimeout(time.Millisecond, time.Hour)).Public())
	w.expect(c.get(shelf(1)), "miss 1")
	now.advance(pastTTL)
	return c, cache
}

func TestARunThatOutlastsItsCallIsStoredWhole(t *testing.T) {
	everywhere(t, func(w world) {
		g := newGate()
		c, _ := w.slowSecondRun(g)
		early := c.get(shelf(1))
		g.await(w)
		g.open()
		var late result
		redistest.Eventually(w, "the run is stored", func() bool {
			late = c.get(shelf(1))
			return late.String() == "hit 2"
		})
		w.expectValues(late.header, "run", "2")
		w.expect(early, "stale 1")
		w.expectValues(early.header, "run", "1")
	})
}

func TestAnInvalidatedReplyDoesNotStandInForASlowRun(t *testing.T) {
	everywhere(t, func(w world) {
		g := newGate()
		c, cache := w.slowSecondRun(g)
		w.must(cache.Invalidate(w.Context(), shelfKey.Partition(1)))
		results := w.crowd(g, 5, func(int) result { return c.get(shelf(1)) })
		w.expect(results[0], "miss 2")
		for _, r := range results {
			w.must(r.err)
			if w.expectValues(r.header, "run", r.answer.GetText()); r.answer.GetText() == "1" {
				w.Errorf("got %v", r)
			}
		}
	})
}

func TestLoadTimeoutEndsEveryCall(t *testing.T) {
	everywhere(t, func(w world) {
		g := newGate()
		defer g.open()
		c := w.start(func(ctx context.Context, q *testpb.Query) (*testpb.Answer, error) {
			g.hold(context.WithoutCancel(ctx))
			return numbered(ctx, q)
		}, grpccache.Method(get, decorate.LoadTimeout(20*time.Millisecond)).Public())
		var calls []func() result
		for i := range 3 {
			calls = append(calls, inBackground(func() result { return c.get(shelf(1), "user", fmt.Sprint(i)) }))
		}
		for _, wait := range calls {
			w.expect(wait(), "miss DeadlineExceeded")
		}
	})
}
