package frameworks

import (
	"fmt"
	"io"
	"log"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

var chiLogger = middleware.RequestLogger(&middleware.DefaultLogFormatter{Logger: log.New(io.Discard, "", 0), NoColor: true})

func TestChiStockMiddleware(t *testing.T) {
	eachCase(t, map[string]bool{"cache inside": true, "cache outside": false}, func(s *site, inside bool) {
		var runs atomic.Int64
		router := chi.NewRouter()
		stock := chain(middleware.RequestID, chiLogger, middleware.Recoverer, middleware.CleanPath, middleware.GetHead,
			middleware.Timeout(time.Minute), middleware.Compress(5))
		if inside {
			router.Use(stock, s.cached("site"))
		} else {
			router.Use(s.cached("site"), stock)
		}
		router.Get("/songs/{id}", func(w http.ResponseWriter, r *http.Request) {
			text(w, fmt.Sprint(chi.URLParam(r, "id"), "#", runs.Add(1)))
		})
		s.serve(router)
		s.expect("/songs/7", 200, "7#1", "Accept-Encoding: gzip")
		s.expect("/songs/7", 200, "7#1", "Accept-Encoding: br, gzip")
		equal(s, "HEAD is a hit", s.do(http.MethodHead, "/songs/7", "Accept-Encoding: gzip").hit(), true)
	})
}

func TestChiRouteWithATypedKey(t *testing.T) {
	type page struct{ Artist, Page string }
	key := keys.Partitioned[page, httpcache.Responses]("pages", keys.Part[string]("Artist"))
	eachProtocol(t, func(s *site) {
		var runs atomic.Int64
		router := chi.NewRouter()
		router.Route("/artists/{artist}", func(r chi.Router) {
			r.With(s.cached("artists", httpcache.Key(key, func(r *http.Request) (page, error) {
				return page{chi.URLParam(r, "artist"), chi.URLParam(r, "page")}, nil
			}))).HandleFunc("/{page}", func(w http.ResponseWriter, r *http.Request) {
				text(w, fmt.Sprint(chi.URLParam(r, "artist"), "#", runs.Add(1)))
			})
		})
		s.serve(router)
		for range 2 {
			s.expect("/artists/7/a", 200, "7#1")
			s.expect("/artists/8/a", 200, "8#2")
		}
		s.check(s.cache.Invalidate(s.Context(), key.Partition("7")))
		s.expect("/artists/7/a", 200, "7#3")
		s.expect("/artists/8/a", 200, "8#2")
		s.do(http.MethodPut, "/artists/8/a")
		s.expect("/artists/8/a", 200, "8#5")
	})
}

// chi gives a finished request's route to the next request, so a revalidation must have its own.
func TestChiRevalidationKeepsItsRoute(t *testing.T) {
	eachCase(t, map[string]func(*site, *chi.Mux) chi.Router{
		"use":  func(s *site, r *chi.Mux) chi.Router { r.Use(s.cached("all")); return r },
		"with": func(s *site, r *chi.Mux) chi.Router { return r.With(s.cached("route")) },
		"both": func(s *site, r *chi.Mux) chi.Router { r.Use(s.cached("all")); return r.With(s.cached("route")) },
	}, func(s *site, install func(*site, *chi.Mux) chi.Router) {
		var seen atomic.Bool
		resume, router := make(chan struct{}), chi.NewRouter()
		release := sync.OnceFunc(func() { close(resume) })
		defer release()
		install(s, router).Get("/users/{id}", func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Cache-Control", "max-age=600, stale-while-revalidate=600")
			version := "new"
			if chi.URLParam(r, "id") == "ann" && !seen.Swap(true) {
				w.Header().Set("Age", "700")
				version = "old"
			} else if r.URL.Path == "/users/ann" {
				<-resume
			}
			text(w, version+" "+chi.URLParam(r, "id"))
		})
		s.serve(router)
		s.expect("/users/ann", 200, "old ann")
		s.expect("/users/ann", 200, "old ann")
		for i := range 20 {
			s.expect("/users/"+strconv.Itoa(i), 200, "new "+strconv.Itoa(i))
		}
		release()
		redistest.Eventually(s.T, "the page is replaced", func() bool { return s.get("/users/ann").body != "old ann" })
		s.expect("/users/ann", 200, "new ann")
	})
}
