package httpcache_test

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

type pageArg struct{ Artist, Page string }

var pageKey = keys.Partitioned[pageArg, httpcache.Responses]("artist-pages", keys.Part[string]("Artist"))

func byArtist() httpcache.Option {
	return httpcache.Key(pageKey, func(r *http.Request) (pageArg, error) {
		return pageArg{strings.TrimPrefix(r.URL.Path, "/"), r.URL.Query().Get("page")}, nil
	})
}

// purges are the ways to purge /7.
var purges = map[string]struct {
	opts  options
	purge func(*site)
}{
	"path":         {nil, func(s *site) { s.purge(httpcache.Path(name, host, "/7")) }},
	"all":          {nil, func(s *site) { s.purge(httpcache.All(name)) }},
	"unsafe":       {nil, func(s *site) { s.do(http.MethodPut, "/7") }},
	"partition":    {options{byArtist()}, func(s *site) { s.purge(pageKey.Partition("7")) }},
	"keyed-path":   {options{byArtist()}, func(s *site) { s.purge(httpcache.Path(name, "EXAMPLE.test:443", "/7")) }},
	"keyed-unsafe": {options{byArtist()}, func(s *site) { s.do(http.MethodDelete, "/7") }},
}

func TestPurgeReachesEveryQueryAndVariant(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, tc := range purges {
			e.run(label, func(e *env) {
				s := e.site(numbered(fresh, "Vary: V"), tc.opts...)
				visit := func(wantHit bool) {
					for _, target := range []string{"/7", "/7?page=2"} {
						for _, line := range []string{"V: a", "V: b"} {
							equal(e.T, "hit", s.get(target, line).header.Get("Age") != "", wantHit)
						}
					}
				}
				visit(false)
				visit(true)
				s.get("/70")
				tc.purge(s)
				visit(false)
				equal(e.T, "the neighbour stays", s.get("/70").header.Get("Age") != "", label != "all")
			})
		}
	})
}

// versioned serves a version, which it reads before it passes the gate. Its tag never changes, so that a
// response which outlives its purge would be validated for good.
func versioned(version *atomic.Int64, g *gate) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		read := version.Load()
		if r.Header.Get("Pause") != "" {
			g.pass()
		}
		if addLines(w.Header(), fresh, "Vary: V", `ETag: "same"`); r.Header.Get("If-None-Match") != "" {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		say(w, read)
	}
}

func TestPurgeIsFinal(t *testing.T) {
	// Each is what the paused request does to an entry that holds the variant a.
	paused := map[string][]string{
		"miss":       nil,
		"variant":    {"V: b"},
		"freshening": {"V: a", "Cache-Control: no-cache"},
	}
	everywhere(t, func(e *env) {
		for how, tc := range purges {
			for what, lines := range paused {
				e.run(how+"-"+what, func(e *env) {
					var version atomic.Int64
					g := newGate(e)
					s := e.site(versioned(&version, g), tc.opts...)
					if lines != nil {
						s.get("/7", "V: a").says("0")
					}
					old := s.begin("/7", append([]string{"Pause: 1"}, lines...)...)
					g.await()
					version.Add(1)
					tc.purge(s)
					s.get("/7", "V: c").says("1") // it would hang if it joined the old run
					g.open()
					old().says("0")
					for _, line := range []string{"V: a", "V: b", "Other: 1"} {
						s.get("/7", line).says("1")
					}
				})
			}
		}
	})
}

func TestTwoInstances(t *testing.T) {
	eachRedisLayering(t, func(e *env) {
		for how, tc := range purges {
			e.run(how, func(e *env) {
				var version atomic.Int64
				g := newGate(e)
				a, b := e.site(versioned(&version, g), tc.opts...), e.site(versioned(&version, g), tc.opts...)
				a.get("/7", "V: a").says("0")
				b.get("/7", "V: a").says("0").cached("hit").has("Etag", `"same"`)
				b.get("/7", "V: b")
				a.get("/7", "V: b").cached("hit")

				old := a.begin("/7", "V: c", "Pause: 1")
				g.await()
				version.Add(1)
				tc.purge(b)
				g.open()
				old().says("0")
				for _, line := range []string{"V: c", "V: b", "V: a"} {
					if !e.localOff {
						e.eventually("the other instance follows", func() bool { return a.get("/7", line).body == "1" })
					}
					a.get("/7", line).says("1")
					b.get("/7", line).says("1")
				}
			})
		}
	})
}

func TestWhatAnUnsafeRequestInvalidates(t *testing.T) {
	for label, tc := range map[string]struct {
		method, target, line string
		status               int
		purged               bool
	}{
		"post":             {"POST", "/a/b?x=1", "X: 1", 200, true},
		"unknown-method":   {"FROB", "/a/b", "X: 1", 204, true},
		"panic":            {"POST", "/a/b", "X: 1", 0, true},
		"refused":          {"POST", "/a/b", "X: 1", 403, false},
		"safe":             {"OPTIONS", "/a/b", "X: 1", 200, false},
		"location":         {"POST", "/a/new", "Location: b", 303, true},
		"content-location": {"POST", "/new", "Content-Location: https://example.test/a/b", 200, true},
	} {
		(&env{T: t}).run(label, func(e *env) {
			count := numbered(fresh)
			s := e.site(func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodGet {
					count(w, r)
					return
				}
				if addLines(w.Header(), tc.line); tc.status == 0 {
					panic(http.ErrAbortHandler)
				}
				w.WriteHeader(tc.status)
			})
			s.get("/a/b")
			s.try(e.Context(), tc.method, tc.target, "Host: other.test")
			s.get("/a/b").says("1")
			s.try(e.Context(), tc.method, tc.target)
			equal(e.T, "purged", s.get("/a/b").body == "2", tc.purged)
		})
	}
}

func TestUnsafeRequestInvalidatesBeforeItsStatusAndAtItsEnd(t *testing.T) {
	eachProtocol(t, func(e *env) {
		g, count := newGate(e), numbered(fresh)
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodGet {
				count(w, r)
				return
			}
			w.(http.Flusher).Flush()
			g.pass()
		})
		s.get("/").says("1")
		resp, err := s.open(e.Context(), http.MethodPost, "/")
		e.check(err)
		defer func() { _ = resp.Body.Close() }()
		equal(e.T, "Cache-Status", resp.Header.Get("Cache-Status"), "pages; fwd=method")
		s.get("/").says("2")
		g.open()
		e.check(drain(resp.Body))
		s.get("/").says("3")
	})
}

func TestRedisOutageLeavesTheSiteUp(t *testing.T) {
	eachRedisLayering(t, func(e *env) {
		e.redis.Stop()
		for how, tc := range map[string]options{"plain": nil, "keyed": {byArtist()}} {
			e.run(how, func(e *env) { e.site(numbered(fresh), tc...).get("/7").says("1") })
		}
	})
}
