package httpcache_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

func show(handler http.Handler, url string) {
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, url, nil))
	fmt.Println(w.Header().Get("Cache-Status"))
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func ExampleMiddleware() {
	cache := must(decorate.New())
	defer func() { _ = cache.Close() }()
	cached := must(httpcache.Middleware(cache, "site"))
	handler := cached(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=60")
		_, _ = w.Write([]byte("hello"))
	}))

	show(handler, "https://example.com/hello")
	show(handler, "https://example.com/hello")
	if err := cache.Invalidate(context.Background(), httpcache.Path("site", "example.com", "/hello")); err != nil {
		fmt.Println(err)
	}
	show(handler, "https://example.com/hello")
	// Output:
	// site; fwd=uri-miss; stored
	// site; hit
	// site; fwd=uri-miss; stored
}

func ExampleKey() {
	type page struct{ Artist, Number string }
	key := keys.Partitioned[page, httpcache.Responses]("artist-pages", keys.Part[string]("Artist"))

	cache := must(decorate.New())
	defer func() { _ = cache.Close() }()
	cached := must(httpcache.Middleware(cache, "artists", httpcache.DefaultTTL(time.Minute),
		httpcache.Key(key, func(r *http.Request) (page, error) {
			return page{r.PathValue("artist"), r.PathValue("number")}, nil
		})))
	mux := http.NewServeMux()
	mux.Handle("/artists/{artist}/{number}", cached(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = w.Write([]byte("songs"))
	})))

	show(mux, "/artists/7/1")
	show(mux, "/artists/8/1")
	if err := cache.Invalidate(context.Background(), key.Partition("7")); err != nil {
		fmt.Println(err)
	}
	show(mux, "/artists/7/1")
	show(mux, "/artists/8/1")
	// Output:
	// artists; fwd=uri-miss; stored
	// artists; fwd=uri-miss; stored
	// artists; fwd=uri-miss; stored
	// artists; hit
}
