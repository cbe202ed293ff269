package frameworks

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/alexedwards/scs/v2"
	"github.com/go-chi/chi/v5/middleware"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

var seeds = flag.Uint64("seeds", 40, "how many random stacks TestCacheChangesNoUsersResponses tries")

// Each request of the differential test has a serial number in this field. What would be random in a real site is
// made from it, so that the two sites agree.
const serialField = "Serial"

func tokenOf(r *http.Request) string { return "mytoken" + r.Header.Get(serialField) + "z" }

type nonceKey struct{}

func withNonce(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "script-src 'nonce-n"+tokenOf(r)+"'")
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), nonceKey{}, "n"+tokenOf(r))))
	})
}

// privateWriter marks the account pages as their header is sent, and announces nothing before.
type privateWriter struct{ http.ResponseWriter }

func (p privateWriter) WriteHeader(status int) {
	p.Header().Set("Cache-Control", "private")
	p.ResponseWriter.WriteHeader(status)
}

func (p privateWriter) Write(b []byte) (int, error) {
	p.Header().Set("Cache-Control", "private")
	return p.ResponseWriter.Write(b)
}

func (p privateWriter) Unwrap() http.ResponseWriter { return p.ResponseWriter }

func withPrivateAccounts(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/account" {
			w = privateWriter{w}
		}
		next.ServeHTTP(w, r)
	})
}

// testPages answers under the paths in targets. The query's "long" pads a body.
func testPages(sessions *scs.SessionManager) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, body := r.Context(), "page"
		switch r.URL.Path {
		case "/form":
			if !sessions.Exists(ctx, "csrf") {
				sessions.Put(ctx, "csrf", tokenOf(r))
			}
			body = sessions.GetString(ctx, "csrf")
		case "/greeting":
			body = "hello " + sessions.GetString(ctx, "csrf") + r.Header.Get("X-Api-Key") + r.Header.Get("Authorization")
		case "/account":
			body = "account " + tokenOf(r)
		case "/script":
			body = fmt.Sprint("<script nonce=", ctx.Value(nonceKey{}), ">")
		case "/public":
			w.Header().Set("Cache-Control", "public, max-age=600")
			http.SetCookie(w, &http.Cookie{Name: "seen", Value: tokenOf(r)})
			body = tokenOf(r)
		case "/language":
			w.Header().Add("Vary", "Accept-Language")
			body = "in " + r.Header.Get("Accept-Language")
		case "/moved":
			http.Redirect(w, r, "/page?"+r.URL.RawQuery, http.StatusMovedPermanently)
			return
		case "/missing":
			w.Header().Set("Content-Type", "text/plain")
			w.WriteHeader(http.StatusNotFound)
		case "/failing":
			http.Error(w, tokenOf(r), http.StatusInternalServerError)
			return
		case "/silent":
			return
		case "/file", "/validated":
			w.Header().Set("Cache-Control", map[string]string{"/file": "public, max-age=600", "/validated": "no-cache"}[r.URL.Path])
			w.Header().Set("Etag", `"v1"`)
			http.ServeContent(w, r, "a.txt", time.Time{}, strings.NewReader(padding))
			return
		}
		if r.URL.Query().Has("long") {
			body += padding
		}
		text(w, body)
	})
}

var targets = []string{
	"/page", "/form", "/greeting", "/account", "/script", "/public", "/language", "/moved", "/missing", "/failing", "/silent", "/file", "/validated",
}

// randomStack names layers, the outermost first. "cache" is among them.
func randomStack(random *rand.Rand) []string {
	stack := []string{"cache", "sessions", "private", pick(random, "gzhttp", "chi compress", "echo", "chi logger")}
	for _, layer := range []string{"nonce", "gin", "chi logger", "chi recoverer", "chi timeout"} {
		if random.IntN(2) == 0 {
			stack = append(stack, layer)
		}
	}
	random.Shuffle(len(stack), func(i, j int) { stack[i], stack[j] = stack[j], stack[i] })
	// "private" gives no sign of itself, so the cache must be able to flush what stands between them.
	from, to := slices.Index(stack, "private"), slices.Index(stack, "cache")
	// These wrappers make most pages a miss beside sessions, so only some stacks have them.
	for _, layer := range pick(random, nil, nil, []string{"plain logger"}, []string{"timeout handler"}, []string{"plain logger", "timeout handler"}) {
		at := random.IntN(len(stack) + 1)
		if from < at && at <= to {
			at = from
		}
		stack = slices.Insert(stack, at, layer)
		from, to = slices.Index(stack, "private"), slices.Index(stack, "cache")
	}
	return stack
}

func (s *site) serveStack(stack []string, cached wrapper) {
	sessions := newSessions()
	layers := map[string]wrapper{
		"cache": cached, "sessions": sessions.LoadAndSave, "private": withPrivateAccounts, "nonce": withNonce, "plain logger": plainLogger,
		"gzhttp": gzipped, "gin": throughGin, "echo": throughEcho, "chi compress": middleware.Compress(1),
		"chi logger": chiLogger, "chi recoverer": middleware.Recoverer, "chi timeout": middleware.Timeout(time.Minute),
		"timeout handler": func(next http.Handler) http.Handler { return http.TimeoutHandler(next, time.Minute, "") },
	}
	handler := testPages(sessions)
	for _, name := range slices.Backward(stack) {
		handler = layers[name](handler)
	}
	s.serve(handler)
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

type request struct {
	user           int
	method, target string
	lines          []string
}

// users holds what each always sends. The last has no cookie jar, so each of its requests is a first visit.
var users = [...]string{"Accept: */*", "Cookie: _ga=1", "X-Api-Key: ann", "X-Api-Key: bob", "Authorization: Bearer eve", "Accept: */*"}

func randomRequest(random *rand.Rand, serial int, paths []string) request {
	r := request{user: min(random.IntN(len(users)+3), len(users)-1), method: http.MethodGet, target: pick(random, paths...)}
	codings := pick(random, "identity", "gzip", "gzip, deflate, br", "gzip, deflate, br, zstd")
	r.lines = []string{users[r.user], serialField + ": " + strconv.Itoa(serial), "Accept-Language: " + pick(random, "de", "en")}
	switch kind := random.IntN(12); {
	case kind == 0:
		r.method = http.MethodHead
	case kind == 1:
		r.method = http.MethodPost
	case kind == 2:
		r.lines = append(r.lines, "Cache-Control: max-age=0")
	case kind < 6 && (r.target == "/file" || r.target == "/validated"): // a cache may answer these for other pages too
		r.lines = append(r.lines, pick(random, `If-None-Match: "v1"`, `If-None-Match: "v0"`, "Range: bytes=3-9"))
	}
	r.lines = append(r.lines, "Accept-Encoding: "+codings)
	r.target += pick(random, "?short", "?long")
	if random.IntN(3) == 0 {
		r.target += "&mc_eid=mail" + strconv.Itoa(serial)
	}
	return r
}

// visitors sends requests to a site, and keeps each user's session.
type visitors struct {
	*site
	sessions [len(users)]string
	hits     int
}

// send returns what must not depend on the cache. A session's ID is random, so only its name counts.
func (v *visitors) send(r request) string {
	lines := r.lines
	if session := v.sessions[r.user]; session != "" {
		lines = append(slices.Clip(lines), "Cookie: session="+session)
	}
	got := v.do(r.method, r.target, lines...)
	if got.hit() {
		v.hits++
	}
	var cookies []string
	for _, cookie := range (&http.Response{Header: got.header}).Cookies() {
		if cookie.Name == "session" {
			if r.user < len(users)-1 {
				v.sessions[r.user] = cookie.Value
			}
			cookie.Value = ""
		}
		cookies = append(cookies, cookie.Name+"="+cookie.Value)
	}
	return fmt.Sprint(got.status, " ", cookies, " ", got.header.Get("Location"), " ", got.body)
}

func TestCacheChangesNoUsersResponses(t *testing.T) {
	hits, requests := 0, 0
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			stack, http2 := randomStack(random), random.IntN(2) == 0
			opts := []httpcache.Option{httpcache.IgnoreCookies("_ga*"), httpcache.IgnoreParams("mc_*")}
			if random.IntN(2) == 0 {
				opts = append(opts, httpcache.GenerateETags())
			}
			with, without := &visitors{site: newSite(t, http2)}, &visitors{site: newSite(t, http2)}
			with.serveStack(stack, with.cached("site", opts...))
			without.serveStack(stack, chain())
			// A few paths for each stack, so that requests meet.
			paths := []string{pick(random, targets...), pick(random, targets...), pick(random, "/form", "/account", "/file", "/page")}
			t.Logf("%q", stack)
			for serial := range 50 {
				r := randomRequest(random, serial, paths)
				t.Logf("%+v", r)
				if got, want := with.send(r), without.send(r); got != want {
					t.Fatalf("the last request:\n got %.120q\nwant %.120q", got, want)
				}
				requests++
			}
			hits += with.hits
		})
	}
	if requests > 1000 && hits < requests/10 {
		t.Errorf("only %d of %d requests were hits, which compares too little", hits, requests)
	}
}
