package httpcache_test

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

type options = []httpcache.Option

func dated(key string, fromNow time.Duration) string {
	return key + ": " + time.Now().Add(fromNow).UTC().Format(http.TimeFormat)
}

func TestHitReplaysTheResponse(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(numbered(fresh, "X-Two: a", "X-Two: b", "Cache-Status: inner; hit", "Keep-Alive: timeout=5"))
		s.get("/").says("1").has("Cache-Status", "inner; hit, pages; fwd=uri-miss; stored")
		hit := s.get("/").says("1").has("Cache-Status", "inner; hit, pages; hit").has("X-Two", "a, b").has("Keep-Alive", "")
		hit.has("Content-Length", "1").has("Content-Type", "text/plain; charset=utf-8")
		equal(e.T, "has an Age", hit.header.Get("Age") != "", true)
		stats := s.cache.Stats()[name]
		equal(e.T, "hits and misses", [2]uint64{stats.LocalHits + stats.BackendHits, stats.Misses}, [2]uint64{1, 1})
		equal(e.T, "hits in memory", stats.LocalHits == 0, e.localOff)
	})
}

func TestWhatIsReused(t *testing.T) {
	ttl, heuristic := options{httpcache.DefaultTTL(time.Hour)}, options{httpcache.HeuristicFreshness(time.Hour)}
	for label, tc := range map[string]struct {
		status int
		lines  []string
		opts   options
		reused bool
	}{
		"nothing":               {200, nil, nil, false},
		"max-age":               {200, []string{fresh}, nil, true},
		"s-maxage":              {200, []string{"Cache-Control: max-age=0, s-maxage=600"}, nil, true},
		"expires":               {200, []string{dated("Expires", time.Hour)}, nil, true},
		"expired":               {200, []string{dated("Expires", -time.Hour)}, ttl, false},
		"bad-expires":           {200, []string{"Expires: 0"}, ttl, false},
		"aged":                  {200, []string{fresh, aged}, nil, false},
		"old-date":              {200, []string{fresh, dated("Date", -time.Hour)}, nil, false},
		"private":               {200, []string{public, "Cache-Control: private"}, nil, false},
		"private-field":         {200, []string{fresh + `, private="X"`}, nil, false},
		"no-store":              {200, []string{fresh + ", no-store"}, nil, false},
		"no-cache":              {200, []string{fresh + ", no-cache"}, nil, false},
		"vary-star":             {200, []string{fresh, "Vary: *"}, nil, false},
		"events":                {200, []string{fresh, "Content-Type: text/event-stream"}, nil, false},
		"huge-header":           {200, []string{fresh, "X-Big: " + filler(65<<10)}, nil, false},
		"error":                 {500, []string{fresh}, nil, true},
		"rate-limited":          {429, []string{fresh}, nil, false},
		"not-understood":        {599, []string{fresh + ", must-understand"}, nil, false},
		"understood":            {200, []string{fresh + ", no-store, must-understand"}, nil, true},
		"understood-private":    {200, []string{fresh + ", private, must-understand"}, nil, false},
		"understood-garbled":    {200, []string{fresh + `, must-understand, x="`}, nil, false},
		"loose-expires":         {200, []string{"Expires: Mon, 08 Aug 2067 2:01:18 GMT"}, ttl, false},
		"gateway-no-store":      {200, []string{"Grpc-Metadata-Cache-Control: no-store"}, ttl, false},
		"default":               {200, nil, ttl, true},
		"default-404":           {404, nil, ttl, true},
		"default-500":           {500, nil, ttl, false},
		"default-302":           {302, nil, ttl, false},
		"default-max-age-0":     {200, []string{"Cache-Control: max-age=0"}, ttl, false},
		"default-pragma":        {200, []string{"Pragma: no-cache"}, ttl, false},
		"default-cookie":        {200, []string{"Set-Cookie: a=b"}, ttl, false},
		"heuristic-off":         {200, []string{dated("Last-Modified", -24*time.Hour)}, nil, false},
		"heuristic":             {200, []string{dated("Last-Modified", -24*time.Hour)}, heuristic, true},
		"heuristic-a-tenth":     {200, []string{dated("Last-Modified", -time.Hour), aged}, heuristic, false},
		"heuristic-above-limit": {200, []string{dated("Last-Modified", -240*time.Hour), "Age: 3601"}, heuristic, false},
	} {
		(&env{T: t}).run(label, func(e *env) {
			s := e.site(func(w http.ResponseWriter, _ *http.Request) {
				addLines(w.Header(), tc.lines...)
				w.WriteHeader(tc.status)
			}, tc.opts...)
			s.get("/")
			s.get("/").is(tc.status, "")
			equal(e.T, "reused", s.calls.Load() == 1, tc.reused)
		})
	}
}

func TestRequestDirectives(t *testing.T) {
	staleTagged := []string{fresh, aged, `ETag: "a"`}
	for label, tc := range map[string]struct {
		stored  []string
		request string
		reused  bool
	}{
		"no-cache":        {[]string{fresh}, "Cache-Control: no-cache", false},
		"no-store":        {[]string{fresh}, "Cache-Control: no-store", false},
		"pragma":          {[]string{fresh}, "Pragma: no-cache", false},
		"max-age-0":       {[]string{fresh}, "Cache-Control: max-age=0", false},
		"max-age":         {[]string{fresh}, "Cache-Control: max-age=300", true},
		"min-fresh":       {[]string{fresh}, "Cache-Control: min-fresh=700", false},
		"only-if-cached":  {[]string{fresh}, "Cache-Control: only-if-cached", true},
		"max-stale":       {staleTagged, "Cache-Control: max-stale", true},
		"max-stale-short": {staleTagged, "Cache-Control: max-stale=10", false},
		"must-revalidate": {append([]string{"Cache-Control: must-revalidate"}, staleTagged...), "Cache-Control: max-stale", false},
	} {
		(&env{T: t}).run(label, func(e *env) {
			s := e.site(numbered(tc.stored...))
			s.get("/")
			equal(e.T, "reused", s.get("/", tc.request).body == "1", tc.reused)
			if len(tc.stored) == 1 {
				deaf := e.site(numbered(tc.stored...), httpcache.IgnoreClientNoCache())
				deaf.get("/")
				deaf.get("/", tc.request).says("1")
			}
		})
	}
}

func TestNoCacheRequestReplacesTheResponse(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(numbered(fresh))
		s.get("/", "Cache-Control: only-if-cached").is(http.StatusGatewayTimeout, "")
		s.get("/").says("1")
		s.get("/", "Cache-Control: no-cache").says("2").cached("fwd=request; stored")
		s.get("/").says("2")
	})
}

func TestResponseAgesAndExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := &env{T: t}
		cached, err := httpcache.Middleware(e.newCache(), name)
		e.check(err)
		handler := cached(numbered(fresh))
		for _, step := range []struct {
			pause     time.Duration
			body, age string
		}{{0, "1", ""}, {599 * time.Second, "1", "599"}, {time.Second, "2", ""}} {
			time.Sleep(step.pause)
			w := httptest.NewRecorder()
			handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
			equal(t, "body and age", w.Body.String()+"/"+w.Header().Get("Age"), step.body+"/"+step.age)
		}
	})
}

func TestNewVariantsDoNotExtendTheRetentionOfOldOnes(t *testing.T) {
	for limit, opts := range map[time.Duration]options{
		24 * time.Hour: nil,
		time.Minute:    {httpcache.MaxRetention(time.Minute)},
		72 * time.Hour: {httpcache.MaxRetention(72 * time.Hour)},
	} {
		synctest.Test(t, func(t *testing.T) {
			e := &env{T: t}
			cached, err := httpcache.Middleware(e.newCache(), name, opts...)
			e.check(err)
			// The limit counts from when a response is stored, whatever its age.
			handler := cached(numbered("Cache-Control: max-age=31536000", "Age: 1000000", "Vary: V"))
			for _, step := range []struct {
				pause         time.Duration
				variant, body string
			}{{0, "a", "1"}, {limit / 2, "b", "2"}, {limit/2 - time.Second, "a", "1"}, {time.Second, "a", "3"}} {
				time.Sleep(step.pause)
				w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
				r.Header.Set("V", step.variant)
				handler.ServeHTTP(w, r)
				equal(t, "body under a limit of "+limit.String(), w.Body.String(), step.body)
			}
		})
	}
}

func TestVariants(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(numbered(fresh, "Vary: service"), httpcache.MaxVariants(3))
		requests := [][]string{{"Service: a"}, {"Service: "}, nil}
		for range 2 {
			for i, lines := range requests {
				s.get("/", lines...).says(strconv.Itoa(i + 1))
			}
		}
		s.get("/", "Service: d").says("4").cached("fwd=vary-miss; stored")
		s.get("/").says("3")
		s.get("/", "Service: a").says("5")
	})
}

func TestVariantsAreBoundedInBytes(t *testing.T) {
	const size = 100 << 10
	s := (&env{T: t}).site(func(w http.ResponseWriter, _ *http.Request) {
		addLines(w.Header(), fresh, "Vary: N")
		say(w, filler(size))
	}, httpcache.MaxBodySize(size))
	for _, n := range "123452" {
		s.get("/", "N: "+string(n))
	}
	s.ran(5)
	s.get("/", "N: 1")
	s.ran(6)
}
