package decorate_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

// tally is an observer that keeps counters of its own.
type tally struct {
	mu    sync.Mutex
	stats decorate.Stats
}

func (c *tally) observe(_ context.Context, e decorate.Event) {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := &c.stats
	*map[decorate.EventKind]*uint64{
		decorate.EventLocalHit: &s.LocalHits, decorate.EventBackendHit: &s.BackendHits, decorate.EventMiss: &s.Misses,
		decorate.EventLoad: &s.Loads, decorate.EventSharedWait: &s.SharedWaits, decorate.EventStaleServed: &s.StaleServed,
		decorate.EventFillRefused: &s.FillsRefused, decorate.EventBackendError: &s.BackendErrors, decorate.EventEviction: &s.Evictions,
		decorate.EventUnstored: &s.Unstored,
	}[e.Kind]++
	if e.Kind == decorate.EventLoad {
		if s.LoadTime += e.Duration; e.Err != nil {
			s.LoadErrors++
		}
	}
}

func (c *tally) counted() decorate.Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stats
}

func TestCountersAndTheObserverSeeEachEventOnce(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		var seen tally
		p := e.start(decorate.WithObserver(seen.observe), decorate.StaleOnFailure(grace))
		var want decorate.Stats
		hits := &want.LocalHits
		if e.layering == redisOnly {
			hits = &want.BackendHits
		}
		check := func(after string, grown ...*uint64) {
			t.Helper()
			for _, counter := range grown {
				*counter++
			}
			got := p.items.Stats()
			want.LoadTime = got.LoadTime
			equal(t, "the counters after "+after, got, want)
			equal(t, "the events after "+after, seen.counted(), want)
			equal(t, "the Cache's counters after "+after, p.Stats()["item"], want)
		}

		leader, gate := p.beginLoad(x)
		waiter := p.join(x)
		p.invalidate(e.all)
		gate.open()
		leader.returns(v1)
		waiter.returns(v1)
		check("a shared load", &want.Misses, &want.Misses, &want.Loads, &want.SharedWaits, &want.FillsRefused)
		p.refreshing().ripen().loads(x, v2)
		check("a miss and a refresh", &want.Misses, &want.Loads, hits, &want.Loads)
		p.batcher().gets("1:v2 2:v2 3:v2", 1, 2, 3, 3)
		check("a batch", hits, &want.Misses, &want.Misses, &want.Loads)
		p.under(decorate.Bypass, x).returns(v2)
		p.under(decorate.Reload, x).returns(v2)
		check("a bypass and a reload", &want.Loads, &want.Loads)
		p.hits(x, v2)
		check("a hit", hits)
		e.clock.advance(ttl)
		e.source.fail()
		p.loads(x, v2)
		check("a stale answer", &want.Misses, &want.Loads, &want.LoadErrors, &want.StaleServed)
		if p.backend != nil {
			e.source.become(v1)
			p.backend.fail(opRead)
			p.loads(sameFamily, v1)
			check("a failed read", &want.Misses, &want.Loads, &want.BackendErrors)
		}
	})
}

func TestEventsCarryTheFamilyTheTimeTheErrorAndTheCallsContext(t *testing.T) {
	type requestKey struct{}
	inBubble(t, func(t *testing.T, e *env) {
		events := make(chan string, 4)
		p := e.start(decorate.WithObserver(func(ctx context.Context, e decorate.Event) {
			if e.Kind != decorate.EventMiss {
				events <- fmt.Sprintf("%v %v %v %v %v", ctx.Value(requestKey{}), e.Family, e.Kind, e.Duration, e.Err)
			}
		}))
		as := func(name string) *call[version] {
			defer time.Sleep(time.Second)
			return p.under(func(ctx context.Context) context.Context { return context.WithValue(ctx, requestKey{}, name) }, x)
		}
		e.source.fail()
		gate := e.source.pause()
		as("ann")
		as("bob")
		gate.open()
		equal(t, "the load", <-events, "ann item load 2s the source failed")
		equal(t, "the wait", <-events, "bob item shared_wait 1s <nil>")
		equal(t, "the load time", p.items.Stats().LoadTime, 2*time.Second)
	})
}

func TestEvictionsAreCountedAndInvalidationsAreNot(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		var seen tally
		p := e.open(decorate.WithObserver(seen.observe))
		f := counting(t, define(p, intKey, decorate.LocalSize(10)), identity)
		f.loads(0)
		p.invalidate(intKey.Entry(0))
		synctest.Wait()
		equal(t, "evictions after an invalidation", f.Stats().Evictions, 0)
		for n := range 100 {
			f.loads(n)
			synctest.Wait()
		}
		equal(t, "evictions", f.Stats().Evictions, 90)
		equal(t, "events", seen.counted().Evictions, 90)
	})
}

func TestTraceTellsWhatAnsweredACall(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.answeredBy(decorate.FromLoader, x, v1)
		p.answeredBy(e.nearest(), x, v1)
		if e.layering != memoryOnly {
			other := e.start()
			other.answeredBy(decorate.FromBackend, x, v1)
			other.answeredBy(e.nearest(), x, v1)
		}

		_, gate := p.beginLoad(sameMatch)
		waiter := begin(t, func(ctx context.Context) (decorate.Source, error) {
			ctx, source := decorate.Trace(ctx)
			_, err := p.items.Get(ctx, sameMatch, e.source.load)
			return source(), err
		}).waiting()
		gate.open()
		waiter.returns(decorate.FromFlight)

		ctx, source := decorate.Trace(t.Context())
		_, err := p.batcher().call(ctx, 3, 1)
		succeed(t, err)
		equal(t, "the source of a batch", source(), decorate.FromLoader)
		e.source.fail()
		p.through(p.items.Fallback(fallBackToV2)).answeredBy(decorate.FromFallback, sameFamily, v2)
	})
}

func TestTraceIgnoresTheCallsOfALoader(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p := e.start()
		ctx, source := decorate.Trace(t.Context())
		equal(t, "the source before any call", source().String(), "none")
		_, err := p.items.LoadInBackground(giveV2).Get(ctx, x, func(ctx context.Context, _ arg) (version, error) {
			time.Sleep(time.Second)
			return p.items.Get(ctx, sameFamily, e.source.load)
		})
		succeed(t, err)
		p.gets(x, v1)
		equal(t, "the source", source(), decorate.FromFallback)
	})
}

func TestSourcesAndEventsHaveNames(t *testing.T) {
	var names []string
	for s := decorate.FromLocal; s <= decorate.FromFallback+1; s++ {
		names = append(names, s.String())
	}
	for k := decorate.EventLocalHit; k <= decorate.EventEviction; k++ {
		names = append(names, k.String())
	}
	equal(t, "the names", strings.Join(names, " "), "local backend flight loader stale fallback 7 "+
		"local_hit backend_hit miss load shared_wait stale_served fill_refused backend_error eviction")
}
