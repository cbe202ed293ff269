package httpcache_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// A router such as chi keeps the route in an object that it resets once the request has ended.
func TestRevalidationIsStoredThoughTheValueThatItsKeyCameFromIsReset(t *testing.T) {
	type routeKey struct{}
	cache, err := decorate.New()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = cache.Close() }()
	key := keys.Via(keys.Exact[string, httpcache.Responses]("tenants"), func(ctx context.Context, _ int) (string, error) {
		return *ctx.Value(routeKey{}).(*atomic.Pointer[string]).Load(), nil
	})
	cached, err := httpcache.Middleware(cache, "pages", httpcache.Key(key, func(*http.Request) (int, error) { return 0, nil }))
	if err != nil {
		t.Fatal(err)
	}
	var runs atomic.Int64
	staleServed := make(chan struct{})
	handler := cached(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		run := runs.Add(1)
		if run > 1 {
			<-staleServed
		}
		w.Header().Set("Cache-Control", "max-age=0, stale-while-revalidate=600")
		_, _ = fmt.Fprint(w, run)
	}))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var route atomic.Pointer[string]
		route.Store(new("a"))
		defer route.Store(new(""))
		handler.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), routeKey{}, &route)))
	}))
	defer server.Close()
	get := func() string {
		response, err := server.Client().Get(server.URL)
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = response.Body.Close() }()
		body, _ := io.ReadAll(response.Body)
		return string(body)
	}
	get()
	get()
	close(staleServed)
	redistest.Eventually(t, "the page is replaced", func() bool { return get() != "1" })
	if n := cache.Stats()["tenants"].Unstored; n != 0 {
		t.Errorf("%d results were discarded", n)
	}
}
