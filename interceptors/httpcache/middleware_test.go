package httpcache_test

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

func TestBadSetUpIsRefused(t *testing.T) {
	cache := (&env{T: t}).newCache()
	one := func(*http.Request) (int, error) { return 1, nil }
	for want, opt := range map[string]httpcache.Option{
		"an option is nil":           nil,
		"DefaultTTL is -1ns":         httpcache.DefaultTTL(-1),
		"HeuristicFreshness is -1ns": httpcache.HeuristicFreshness(-1),
		"MaxBodySize is 0":           httpcache.MaxBodySize(0),
		"MaxVariants is 257":         httpcache.MaxVariants(257),
		"MaxWait is 0s":              httpcache.MaxWait(0),
		"MaxRetention is 0s":         httpcache.MaxRetention(0),
		"IgnoreParams":               httpcache.IgnoreParams("*"),
		`IgnoreCookies got "*"`:      httpcache.IgnoreCookies("*"),
		`IgnoreCookies got "a=b"`:    httpcache.IgnoreCookies("a=b"),
		`TargetedControl got "a b"`:  httpcache.TargetedControl("a b"),
		"other than Cache-Control":   httpcache.TargetedControl("cache-control"),
		"not a header's name":        httpcache.CredentialHeaders("a b"),
		"LocalSize is -1":            httpcache.FamilyOptions(decorate.LocalSize(-1)),
		"its function is nil":        httpcache.Key(nil, one),
		"the middleware's name":      httpcache.Key(keys.Exact[int, httpcache.Responses](name), one),
	} {
		if _, err := httpcache.Middleware(cache, name, opt); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, tc := range []struct {
		cache *decorate.Cache
		name  string
		ok    bool
	}{{nil, name, false}, {cache, "", false}, {cache, name, true}, {cache, name, false}} {
		_, err := httpcache.Middleware(tc.cache, tc.name)
		equal(t, "accepted", err == nil, tc.ok)
	}
}

func TestOuterMiddlewareSeesThePatternAndAValidCacheStatus(t *testing.T) {
	e, mux := &env{T: t}, http.NewServeMux()
	cached, err := httpcache.Middleware(e.newCache(), "7 \"é\"\n")
	e.check(err)
	mux.Handle("/songs/{id}", numbered())
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/songs/1", nil)
	cached(mux).ServeHTTP(w, r)
	equal(t, "pattern", r.Pattern, "/songs/{id}")
	equal(t, "Cache-Status", w.Header().Get("Cache-Status"), `"7 \"?\"?"; fwd=uri-miss`)
}

func TestMemoryIsBoundedInBytes(t *testing.T) {
	e := &env{T: t}
	s := e.site(step(200, filler(100<<10), fresh), httpcache.FamilyOptions(decorate.LocalWeight(500<<10)))
	for i := range 20 {
		s.get("/" + strconv.Itoa(i))
	}
	e.eventually("at most four are left", func() bool { return s.cache.Stats()[name].Evictions >= 16 })
}
