package httpcache_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

func TestConcurrentMissesShareARun(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, tc := range map[string]struct {
			variants int
			opts     options
		}{"plain": {1, nil}, "keyed": {1, options{byArtist()}}, "variants": {2, nil}} {
			e.run(label, func(e *env) {
				g := newGate(e)
				s := e.site(func(w http.ResponseWriter, r *http.Request) {
					g.pass()
					step(200, r.Header.Get("V"), fresh, "Vary: V")(w, r)
				}, tc.opts...)
				var replies [10]func() reply
				for i := range replies {
					replies[i] = s.begin("/7", "V: "+strconv.Itoa(i%tc.variants))
				}
				s.awaitArrivals(len(replies))
				g.open()
				for i, reply := range replies {
					reply().says(strconv.Itoa(i % tc.variants))
				}
				s.ran(tc.variants)
			})
		}
	})
}

func TestDistributedFlightSharesARunBetweenInstances(t *testing.T) {
	eachRedisLayering(t, func(e *env) {
		g, count := newGate(e), numbered(fresh)
		handler := func(w http.ResponseWriter, r *http.Request) {
			g.pass()
			count(w, r)
		}
		distributed := httpcache.FamilyOptions(decorate.SingleFlight(decorate.FlightDistributed))
		a, b := e.site(handler, distributed), e.site(handler, distributed)
		first := a.begin("/")
		g.await()
		second := b.begin("/")
		b.awaitArrivals(1)
		g.open()
		first().says("1")
		second().says("1")
		b.ran(0)
	})
}

func TestDistributedFlightSharesAStampBetweenInstances(t *testing.T) {
	eachRedisLayering(t, func(e *env) {
		// The first instance pauses between making the URL's stamp and storing it.
		g, count := newGate(e), numbered(fresh)
		e.cacheOptions = []decorate.Option{decorate.WithObserver(func(_ context.Context, event decorate.Event) {
			if event.Family == name && event.Kind == decorate.EventLoad {
				g.pass()
			}
		})}
		opts := options{byArtist(), httpcache.FamilyOptions(decorate.SingleFlight(decorate.FlightDistributed))}
		a, b := e.site(count, opts...), e.site(count, opts...)
		first := a.begin("/7")
		g.await()
		second := b.begin("/7")
		b.awaitArrivals(1)
		g.open()
		first().says("1")
		second().says("1")
	})
}

// stalledWriter is a client that reads nothing until the gate opens.
type stalledWriter struct {
	http.ResponseWriter
	*gate
}

func (s stalledWriter) Write(b []byte) (int, error) {
	s.pass()
	return s.ResponseWriter.Write(b)
}

func TestSlowClientHoldsNobodyUp(t *testing.T) {
	eachProtocol(t, func(e *env) {
		for limit, runs := range map[int]int{10: 1, 5: 2} {
			g := newGate(e)
			s := e.siteBehind(func(next http.Handler) http.Handler {
				return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(stalledWriter{w, g}, r) })
			}, func(w http.ResponseWriter, r *http.Request) {
				step(200, "one,", fresh)(w, r)
				say(w, "two")
			}, httpcache.MaxBodySize(limit))
			slow := s.begin("/")
			g.await()
			s.get("/").says("one,two")
			g.open()
			slow().says("one,two")
			s.ran(runs)
		}
	})
}

// crowd sends requests a millisecond apart, on the fake clock, and returns each one's status, Cache-Status and time.
func crowd(ctx context.Context, handler http.Handler, n int) []string {
	var requests sync.WaitGroup
	results := make([]string, n)
	for i := range results {
		requests.Go(func() {
			w, start := httptest.NewRecorder(), time.Now()
			handler.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodGet, "/", nil))
			results[i] = strconv.Itoa(w.Code) + " " + w.Header().Get("Cache-Status") + " " + time.Since(start).Round(time.Second).String()
		})
		time.Sleep(time.Millisecond)
	}
	requests.Wait()
	return results
}

func TestHowLongASecondRequestWaits(t *testing.T) {
	family := func(opt decorate.FamilyOption) options { return options{httpcache.FamilyOptions(opt)} }
	for label, tc := range map[string]struct {
		line    string
		opts    options
		rounds  int
		timeout time.Duration
		want    string
	}{
		"shared":        {fresh, nil, 1, time.Hour, "200 pages; fwd=uri-miss; collapsed 3s"},
		"private":       {"Cache-Control: private", nil, 1, time.Hour, "200 pages; fwd=uri-miss 6s"},
		"known-private": {"Cache-Control: private", nil, 2, time.Hour, "200 pages; fwd=uri-miss 3s"},
		"max-wait":      {fresh, options{httpcache.MaxWait(time.Second)}, 1, time.Hour, "200 pages; fwd=uri-miss 4s"},
		"deadline":      {fresh, nil, 1, time.Second, "504 pages; detail=cancelled 1s"},
		"flight-off":    {fresh, family(decorate.SingleFlight(decorate.FlightOff)), 1, time.Hour, "200 pages; fwd=uri-miss; stored 3s"},
		"load-timeout":  {fresh, family(decorate.LoadTimeout(time.Second)), 2, time.Hour, "200 pages; fwd=uri-miss; stored 4s"},
	} {
		t.Run(label, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := &env{T: t}
				cached, err := httpcache.Middleware(e.newCache(), name, tc.opts...)
				e.check(err)
				handler := cached(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					time.Sleep(3 * time.Second)
					step(200, "body", tc.line)(w, r)
				}))
				ctx, cancel := context.WithTimeout(t.Context(), tc.timeout)
				defer cancel()
				var results []string
				for range tc.rounds {
					results = crowd(ctx, handler, 2)
				}
				equal(t, "the second request", results[1], tc.want)
			})
		})
	}
}

func TestHandlerMayCallAFunctionUnderTheSameLimit(t *testing.T) {
	e, limit := &env{T: t}, decorate.SharedLoadLimit(1)
	inner := decorate.Wrap(e.newCache(), keys.Exact[int, int]("inner"), func(_ context.Context, n int) (int, error) { return n, nil }, limit)
	e.site(func(w http.ResponseWriter, r *http.Request) {
		n, _ := inner(r.Context(), 7)
		say(w, n)
	}, httpcache.FamilyOptions(limit)).get("/").says("7")
}
