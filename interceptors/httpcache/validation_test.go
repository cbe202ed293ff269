package httpcache_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/keys"
)

// script answers each run with the next step, and any after the last with that one.
func script(steps ...http.HandlerFunc) http.HandlerFunc {
	var runs atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) { steps[min(int(runs.Add(1)), len(steps))-1](w, r) }
}

func step(status int, body string, lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		addLines(w.Header(), lines...)
		w.WriteHeader(status)
		say(w, body)
	}
}

const tagged = `ETag: "a"`

func TestNotModifiedFreshens(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(script(step(200, "body", fresh, aged, tagged, "Kept: 1", "Changed: 1", "Vary: User"),
			func(w http.ResponseWriter, r *http.Request) {
				equal(e.T, "If-None-Match", r.Header.Get("If-None-Match"), `"a"`)
				step(304, "", "Changed: 2", "Vary: Origin")(w, r)
			},
			step(200, "another's")))
		s.get("/")
		s.get("/", `If-None-Match: "b"`).says("body").cached("fwd=stale; fwd-status=304").has("Changed", "2")
		s.get("/").says("body").cached("hit").has("Kept", "1").has("Changed", "2")
		s.get("/", "User: other").says("another's")
	})
}

func TestNoCacheResponseIsValidatedEachTime(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			addLines(w.Header(), "Cache-Control: no-cache")
			http.ServeContent(w, r, "", time.Unix(1e9, 0), strings.NewReader("body"))
		})
		s.get("/")
		for range 3 {
			s.get("/").says("body").cached("fwd=stale; fwd-status=304")
		}
		s.get("/", "Cookie: id=1").says("body").cached("fwd=request")
	})
}

func TestWhatSupersedesAStoredResponse(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, tc := range map[string]struct {
			second        http.HandlerFunc
			line, gets    string
			firstSurvives bool
		}{
			"no-store":    {step(200, "2", "Cache-Control: no-store"), "X: 1", "2", false},
			"private-304": {step(304, "", "Cache-Control: private"), "X: 1", "1", false},
			"foreign-304": {step(304, "", `ETag: "b"`), "X: 1", "1", false},
			"one-user's":  {step(200, "2", "Cache-Control: private"), "Cookie: id=1", "2", true},
			"error":       {step(500, "2"), "X: 1", "2", true},
		} {
			e.run(label, func(e *env) {
				s := e.site(script(step(200, "1", public, tagged), tc.second, step(200, "3", public)))
				s.get("/")
				equal(e.T, "body", s.get("/", "Cache-Control: no-cache", tc.line).body, tc.gets)
				equal(e.T, "the first survives", s.get("/").body == "1", tc.firstSurvives)
				s.get("/", "Cache-Control: no-cache") // stored at once, whatever went before
				s.get("/").says("3").cached("hit")
			})
		}
	})
}

func TestClientConditions(t *testing.T) {
	eachProtocol(t, func(e *env) {
		s := e.site(script(step(200, "1", fresh, tagged, dated("Last-Modified", -time.Hour)), step(412, ""), step(200, "2", fresh, `ETag: "b"`)))
		s.get("/")
		s.get("/", `If-None-Match: "x", W/"a"`).is(304, "").has("Etag", `"a"`).has("Content-Type", "")
		s.get("/", "If-None-Match: *").is(304, "")
		s.get("/", `If-None-Match: "x"`, dated("If-Modified-Since", 0)).says("1")
		s.get("/", dated("If-Modified-Since", 0)).is(304, "")
		s.get("/", dated("If-Modified-Since", -2*time.Hour)).says("1")
		s.get("/", `If-Match: "x"`).is(412, "").cached("fwd=bypass")
		s.get("/", `If-None-Match: "b"`, "Cache-Control: no-cache").is(304, "")
		s.get("/").says("2").cached("hit")
	})
}

func TestGeneratedETags(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			step(200, r.URL.Path, public, "Set-Cookie: a=b")(w, r)
		}, httpcache.GenerateETags(), httpcache.MaxBodySize(4))
		tag := s.get("/a").says("/a").has("Set-Cookie", "a=b").header.Get("Etag")
		s.get("/a", "If-None-Match: "+tag).is(304, "").has("Set-Cookie", "")
		s.get("/a", "If-None-Match: "+tag, "Cache-Control: no-cache").is(304, "").cached("fwd=request; stored")
		equal(e.T, "two bodies have one tag", s.get("/b").header.Get("Etag") == tag, false)
		s.get("/too-long").says("/too-long").has("Etag", "").cached("fwd=uri-miss")
	})
}

func TestHeadAndRanges(t *testing.T) {
	everywhere(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			addLines(w.Header(), fresh, tagged)
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader("0123456789"))
		})
		s.do(http.MethodHead, "/").says("").has("Content-Length", "10")
		s.get("/", "Range: bytes=0-1").is(206, "01")
		s.get("/", `If-None-Match: "a"`).is(304, "")
		s.get("/").says("0123456789")
		s.do(http.MethodHead, "/").says("").has("Content-Length", "10")
		s.get("/", "Range: bytes=-3").is(206, "789").has("Content-Range", "bytes 7-9/10")
		s.get("/", "Range: bytes=1-2", `If-Range: "a"`).is(206, "12")
		s.get("/", "Range: bytes=1-2", `If-Range: "b"`).says("0123456789")
		equal(e.T, "status", s.get("/", "Range: bytes=20-").status, 416)
		equal(e.T, "multipart", strings.HasPrefix(s.get("/", "Range: bytes=0-0,5-6").header.Get("Content-Type"), "multipart/byteranges"), true)
		s.ran(2) // the first HEAD, and the fill
	})
}

const staleIfError, staleWhileRevalidate = fresh + ", stale-if-error=600", fresh + ", stale-while-revalidate=600"

func TestStaleIfError(t *testing.T) {
	everywhere(t, func(e *env) {
		for label, tc := range map[string]struct {
			lines  []string
			status int
			want   string
		}{
			"served":          {[]string{staleIfError, aged}, 503, "old"},
			"not-asked":       {[]string{fresh, aged, tagged}, 503, "error"},
			"too-old":         {[]string{staleIfError, "Age: 1300", tagged}, 503, "error"},
			"must-revalidate": {[]string{staleIfError + ", must-revalidate", aged, tagged}, 503, "error"},
			"client-error":    {[]string{staleIfError, aged}, 404, "error"},
		} {
			e.run(label, func(e *env) {
				s := e.site(script(step(200, "old", tc.lines...), step(tc.status, "error")))
				s.get("/")
				equal(e.T, "body", s.get("/").body, tc.want)
			})
		}
	})
}

func TestPurgedResponseIsNotServedOnError(t *testing.T) {
	for how, tc := range purges {
		(&env{T: t}).run(how, func(e *env) {
			g := newGate(e)
			s := e.site(script(step(200, "old", staleIfError, aged), func(w http.ResponseWriter, r *http.Request) {
				if r.Method == http.MethodGet {
					g.pass()
					step(503, "error")(w, r)
				}
			}), tc.opts...)
			s.get("/7")
			failing := s.begin("/7")
			g.await()
			tc.purge(s)
			g.open()
			failing().is(503, "error")
		})
	}
}

func TestRequestAfterAPurgeGetsNoStaleResponseFromAnEarlierOne(t *testing.T) {
	everywhere(t, func(e *env) {
		for how, tc := range purges {
			e.run(how, func(e *env) {
				g := newGate(e)
				s := e.site(script(step(200, "old", staleIfError, aged), func(w http.ResponseWriter, r *http.Request) {
					switch {
					case r.Method != http.MethodGet:
					case r.Header.Get("Cookie") != "":
						step(200, "new", staleIfError+", public", aged)(w, r)
					default:
						g.pass()
						step(503, "error")(w, r)
					}
				}), tc.opts...)
				s.get("/7")
				earlier := s.begin("/7")
				g.await()
				tc.purge(s)
				s.get("/7").is(503, "error")
				s.get("/7", "Cookie: id=1").says("new")
				g.open()
				earlier() // it began before the purge, so it may get either
				s.get("/7").says("new")
			})
		}
	})
}

func TestStaleWhileRevalidate(t *testing.T) {
	type userKey struct{}
	outer := func(next http.Handler) http.Handler {
		return http.StripPrefix("/shop", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, "new")))
		}))
	}
	everywhere(t, func(e *env) {
		for label, opts := range map[string]options{"plain": nil, "keyed": {byArtist()}} {
			e.run(label, func(e *env) {
				g := newGate(e)
				s := e.siteBehind(outer, script(step(200, "old", staleWhileRevalidate, aged), func(w http.ResponseWriter, r *http.Request) {
					g.pass()
					addLines(w.Header(), fresh)
					say(w, r.Context().Value(userKey{}), r.URL.Path, r.Header.Get("Range"), r.Context().Err() == nil)
				}), opts...)
				s.get("/shop/7")
				s.get("/shop/7", "Range: bytes=0-0").is(206, "o")
				g.await()
				stale := s.get("/shop/7").says("old")
				equal(e.T, "reports a negative ttl", strings.HasPrefix(stale.header.Get("Cache-Status"), "pages; hit; ttl=-1"), true)
				g.open()
				e.eventually("the response is replaced", func() bool { return s.get("/shop/7").body == "new/7true" })
				s.ran(2)
			})
		}
	})
}

func TestRevalidationFillsOnlyItsOwnEntry(t *testing.T) {
	type tenantKey struct{}
	// The argument is not part of the entry's name, and the context's tenant is.
	key := keys.Via(keys.Exact[string, httpcache.Responses]("tenants"), func(ctx context.Context, _ int64) (string, error) {
		return ctx.Value(tenantKey{}).(string), nil
	})
	everywhere(t, func(e *env) {
		for label, tc := range map[string]struct {
			// revalidatesAs is the tenant that the revalidation gets, and argStep what each request adds to the argument.
			revalidatesAs string
			argStep       int64
		}{"other-tenant": {"bob", 0}, "other-argument": {"ann", 1}} {
			e.run(label, func(e *env) {
				var requests, arg atomic.Int64
				outer := func(next http.Handler) http.Handler {
					return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
						tenant := "ann"
						if requests.Add(1) == 3 {
							tenant = tc.revalidatesAs
						}
						next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), tenantKey{}, tenant)))
					})
				}
				s := e.siteBehind(outer, script(step(200, "old", staleWhileRevalidate, aged), func(w http.ResponseWriter, r *http.Request) {
					step(200, r.Context().Value(tenantKey{}).(string), fresh)(w, r)
				}), httpcache.Key(key, func(*http.Request) (int64, error) { return arg.Add(tc.argStep), nil }))
				s.get("/")
				s.get("/").says("old")
				e.eventually("the revalidation ends", func() bool { return s.cache.Stats()[key.Name()].Loads == 2 })
				if tc.revalidatesAs == "ann" {
					e.eventually("it is stored", func() bool { return s.get("/", fresh+", only-if-cached").status == http.StatusOK })
				}
				s.get("/", fresh).says("ann")
			})
		}
	})
}

func TestPurgeDropsABackgroundRevalidation(t *testing.T) {
	everywhere(t, func(e *env) {
		for how, tc := range purges {
			e.run(how, func(e *env) {
				g := newGate(e)
				s := e.site(script(step(200, "old", staleWhileRevalidate, aged, tagged), func(w http.ResponseWriter, r *http.Request) {
					g.pass()
					step(304, "")(w, r)
				}, step(200, "new", fresh)), tc.opts...)
				s.get("/7")
				s.get("/7").says("old")
				g.await()
				tc.purge(s)
				loads := func() uint64 {
					if tc.opts != nil {
						return s.cache.Stats()[pageKey.Name()].Loads
					}
					return s.cache.Stats()[name].Loads
				}
				g.open()
				e.eventually("the revalidation ends", func() bool { return loads() == 2 })
				s.get("/7").says("new")
				s.get("/7").says("new")
			})
		}
	})
}

func TestStaleWhileRevalidateWithoutAServer(t *testing.T) {
	e := &env{T: t}
	cached, err := httpcache.Middleware(e.newCache(), name)
	e.check(err)
	handler := cached(script(step(200, "old", staleWhileRevalidate, aged), step(200, "new", fresh), step(500, "")))
	for _, want := range []string{"old", "old", "new"} {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
		equal(t, "body", w.Body.String(), want)
	}
}
