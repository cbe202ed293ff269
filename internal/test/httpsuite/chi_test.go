package main

import (
	"compress/gzip"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type wrapper = func(http.Handler) http.Handler

// site is a chi router on a TLS server. Its routes are added before the first request.
type site struct {
	*testing.T
	router *chi.Mux
	cache  *decorate.Cache
	server *httptest.Server
}

func eachProtocol(t *testing.T, test func(*site)) {
	for _, major := range []int{1, 2} {
		t.Run("http"+strconv.Itoa(major), func(t *testing.T) {
			s := &site{T: t, router: chi.NewRouter()}
			var err error
			s.cache, err = decorate.New()
			s.check(err)
			defer func() { s.check(s.cache.Close()) }()
			s.server = httptest.NewUnstartedServer(s.router)
			s.server.EnableHTTP2 = major == 2
			s.server.StartTLS()
			defer s.server.Close()
			s.server.Client().Timeout = 30 * time.Second
			test(s)
		})
	}
}

func (s *site) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *site) cached(name string, opts ...httpcache.Option) wrapper {
	cached, err := httpcache.Middleware(s.cache, name, opts...)
	s.check(err)
	return cached
}

// do returns the decoded body.
func (s *site) do(method, path, encoding string) string {
	s.Helper()
	r, err := http.NewRequestWithContext(s.Context(), method, s.server.URL+path, nil)
	s.check(err)
	r.Header.Set("Accept-Encoding", encoding)
	resp, err := s.server.Client().Do(r)
	s.check(err)
	defer func() { _ = resp.Body.Close() }()
	var body io.Reader = resp.Body
	if resp.Header.Get("Content-Encoding") == "gzip" {
		if body, err = gzip.NewReader(body); encoding != "gzip" {
			s.Error("gzip was not asked for")
		}
		s.check(err)
	}
	text, err := io.ReadAll(body)
	s.check(err)
	return string(text)
}

func (s *site) get(path string) string { return s.do(http.MethodGet, path, "identity") }

func (s *site) expect(path, want string) {
	s.Helper()
	if got := s.get(path); got != want {
		s.Errorf("%s: got %q, want %q", path, got, want)
	}
}

func TestChiRouteWithATypedKey(t *testing.T) {
	type page struct{ Artist, Page string }
	key := keys.Partitioned[page, httpcache.Responses]("pages", keys.Part[string]("Artist"))
	eachProtocol(t, func(s *site) {
		var runs atomic.Int64
		s.router.Use(middleware.RequestID, middleware.Recoverer)
		s.router.Route("/artists/{artist}", func(r chi.Router) {
			r.With(s.cached("artists", httpcache.DefaultTTL(time.Hour), httpcache.Key(key, func(r *http.Request) (page, error) {
				return page{chi.URLParam(r, "artist"), chi.URLParam(r, "page")}, nil
			}))).HandleFunc("/{page}", func(w http.ResponseWriter, r *http.Request) {
				_, _ = fmt.Fprint(w, chi.URLParam(r, "artist"), "#", runs.Add(1))
			})
		})
		for range 2 {
			s.expect("/artists/7/a", "7#1")
			s.expect("/artists/8/a", "8#2")
		}
		s.check(s.cache.Invalidate(s.Context(), key.Partition("7")))
		s.expect("/artists/7/a", "7#3")
		s.expect("/artists/8/a", "8#2")
		s.do(http.MethodPut, "/artists/8/a", "identity")
		s.expect("/artists/8/a", "8#5")
	})
}

func TestChiCompressInsideOrOutside(t *testing.T) {
	eachProtocol(t, func(s *site) {
		var runs atomic.Int64
		page := func(w http.ResponseWriter, _ *http.Request) {
			runs.Add(1)
			w.Header().Set("Cache-Control", "max-age=600")
			w.Header().Set("Content-Type", "text/plain")
			_, _ = io.WriteString(w, "body")
		}
		cached := s.cached("site")
		s.router.With(middleware.Compress(5), cached).Get("/outside", page)
		s.router.With(cached, middleware.Compress(5)).Get("/inside", page)
		for _, path := range []string{"/outside", "/inside"} {
			for _, encoding := range []string{"gzip", "gzip", "identity", "identity", "gzip"} {
				if got := s.do(http.MethodGet, path, encoding); got != "body" {
					s.Errorf("%s, %s: got %q", path, encoding, got)
				}
			}
		}
		if runs.Load() != 3 {
			s.Errorf("the handler ran %d times, want 3", runs.Load())
		}
	})
}

// chi gives a finished request's route to the next request, so a revalidation must have its own.
func TestChiRevalidationKeepsItsRoute(t *testing.T) {
	for label, install := range map[string]func(*site) chi.Router{
		"use":  func(s *site) chi.Router { s.router.Use(s.cached("all")); return s.router },
		"with": func(s *site) chi.Router { return s.router.With(s.cached("route")) },
		"both": func(s *site) chi.Router { s.router.Use(s.cached("all")); return s.router.With(s.cached("route")) },
	} {
		t.Run(label, func(t *testing.T) {
			eachProtocol(t, func(s *site) {
				var seen atomic.Bool
				resume := make(chan struct{})
				release := sync.OnceFunc(func() { close(resume) })
				defer release()
				install(s).Get("/users/{id}", func(w http.ResponseWriter, r *http.Request) {
					w.Header().Set("Cache-Control", "max-age=600, stale-while-revalidate=600")
					version := "new"
					if chi.URLParam(r, "id") == "ann" && !seen.Swap(true) {
						w.Header().Set("Age", "700")
						version = "old"
					} else if r.URL.Path == "/users/ann" {
						<-resume
					}
					_, _ = io.WriteString(w, version+" "+chi.URLParam(r, "id"))
				})
				s.expect("/users/ann", "old ann")
				s.expect("/users/ann", "old ann")
				for i := range 20 {
					s.expect("/users/"+strconv.Itoa(i), "new "+strconv.Itoa(i))
				}
				release()
				redistest.Eventually(s.T, "the page is replaced", func() bool { return s.get("/users/ann") != "old ann" })
				s.expect("/users/ann", "new ann")
			})
		})
	}
}
