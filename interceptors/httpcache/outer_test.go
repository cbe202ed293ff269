package httpcache_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

// before is middleware that runs fn, which may replace the writer and the request.
func before(fn func(http.ResponseWriter, *http.Request) (http.ResponseWriter, *http.Request)) wrapper {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(fn(w, r)) })
	}
}

// hookedWriter adds fields as the header is sent. It has no optional interface but Unwrap.
type hookedWriter struct {
	http.ResponseWriter
	lines []string
}

func (h *hookedWriter) hook() {
	addLines(h.Header(), h.lines...)
	h.lines = nil
}

func (h *hookedWriter) WriteHeader(status int) {
	h.hook()
	h.ResponseWriter.WriteHeader(status)
}

func (h *hookedWriter) Write(b []byte) (int, error) {
	h.hook()
	return h.ResponseWriter.Write(b)
}

func (h *hookedWriter) Unwrap() http.ResponseWriter { return h.ResponseWriter }

func adding(lines ...string) wrapper {
	return before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		return &hookedWriter{w, lines}, r
	})
}

// delayedWriter holds the status and the body until it has more than limit bytes, or is flushed.
type delayedWriter struct {
	http.ResponseWriter
	limit, status int
	held          []byte
}

func (d *delayedWriter) WriteHeader(status int) { d.status = status }

func (d *delayedWriter) Write(b []byte) (int, error) {
	d.held = append(d.held, b...)
	if len(d.held) > d.limit {
		d.Flush()
	}
	return len(b), nil
}

func (d *delayedWriter) Flush() {
	if d.status != 0 {
		d.ResponseWriter.WriteHeader(d.status)
	}
	_, _ = d.ResponseWriter.Write(d.held)
	d.status, d.held = 0, nil
}

func delaying(limit int) wrapper {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			d := &delayedWriter{ResponseWriter: w, limit: limit}
			defer d.Flush()
			next.ServeHTTP(d, r)
		})
	}
}

// opaque hides every optional interface, as a simple logger does.
var opaque = before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
	return struct{ http.ResponseWriter }{w}, r
})

func announcing(lines ...string) wrapper {
	return before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		addLines(w.Header(), lines...)
		return w, r
	})
}

// chain takes the outermost first.
func chain(wrappers ...wrapper) wrapper {
	return func(next http.Handler) http.Handler {
		for i := range wrappers {
			next = wrappers[len(wrappers)-1-i](next)
		}
		return next
	}
}

func (e *env) handler(next http.HandlerFunc, opts ...httpcache.Option) http.Handler {
	cached, err := httpcache.Middleware(e.newCache(), name, opts...)
	e.check(err)
	return cached(next)
}

// record calls a handler without a server.
func (e *env) record(handler http.Handler, method string, lines ...string) reply {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, "/", nil)
	addLines(r.Header, lines...)
	handler.ServeHTTP(w, r)
	return reply{t: e.T, status: w.Code, header: w.Header(), body: w.Body.String()}
}

func TestHeaderIsJudgedAsItWasSent(t *testing.T) {
	ttl := httpcache.DefaultTTL(time.Hour)
	for line, reused := range map[string]bool{
		"Set-Cookie: id=new": false, "Cache-Control: private": false, "Cache-Control: no-store": false,
		`Cache-Control: no-cache="Set-Cookie"`: false, "Cache-Control: max-age=0": false, "Vary: *": false,
		"Vary: User": false, "X-Auth-Token: new": false, "Vary: Other": true, "X-Frame-Options: DENY": true,
	} {
		for label, between := range map[string]wrapper{
			"nothing": chain(), "lazy-status": chain(delaying(0), opaque), "buffer": delaying(1 << 20),
			"buffer-behind-unwrap": chain(delaying(1<<20), adding()),
		} {
			for mode, opts := range map[string]options{"streamed": {ttl}, "held": {ttl, httpcache.GenerateETags()}} {
				(&env{T: t}).run(line+"/"+label+"/"+mode, func(e *env) {
					s := e.siteBehind(chain(adding(line), between), func(w http.ResponseWriter, r *http.Request) {
						say(w, "for ", r.Header.Get("User"))
					}, opts...)
					s.get("/", "User: ann").says("for ann")
					equal(e.T, "reused", s.get("/", "User: bob").body == "for ann", reused)
				})
			}
		}
	}
}

func TestOuterMiddlewareCannotWidenWhatIsShared(t *testing.T) {
	s := (&env{T: t}).siteBehind(adding("Cache-Control: public"), numbered(fresh))
	s.get("/").says("1")
	s.get("/", "Cookie: id=1").says("2")
	s.get("/").says("1")
}

func TestFreshenedHeaderIsJudgedAsItWasSent(t *testing.T) {
	outer := before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		return &hookedWriter{w, r.Header["Late"]}, r
	})
	s := (&env{T: t}).siteBehind(outer, script(step(200, "body", fresh, aged, tagged), step(304, "", "X-Form: ann"), step(200, "new")))
	s.get("/")
	s.get("/", "Late: Set-Cookie: id=ann").says("body").has("X-Form", "ann").has("Set-Cookie", "id=ann")
	s.get("/").says("new").has("X-Form", "")
}

func TestSessionsBehindACompressorThatCannotBeFlushed(t *testing.T) {
	outer := chain(announcing("Vary: Cookie", "Vary: Accept-Encoding"), delaying(1024), opaque)
	for _, body := range []string{"short", filler(5000)} {
		for control, runs := range map[string]int{fresh: 2, public: 1} {
			s := (&env{T: t}).siteBehind(outer, step(200, body, control))
			s.get("/").says(body)
			s.get("/").says(body)
			s.ran(runs)
		}
	}
}

// slowCookieWriter sets a cookie in its first write, after a minute.
type slowCookieWriter struct{ http.ResponseWriter }

func (s slowCookieWriter) Write(b []byte) (int, error) {
	time.Sleep(time.Minute)
	addLines(s.Header(), "Set-Cookie: id=new")
	return s.ResponseWriter.Write(b)
}

func TestResponseGoesIfAStalledWriteMakesItPersonal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := &env{T: t}
		handler := e.handler(numbered(fresh))
		handler.ServeHTTP(slowCookieWriter{httptest.NewRecorder()}, httptest.NewRequest(http.MethodGet, "/", nil))
		e.record(handler, http.MethodGet).says("2")
	})
}

func TestNothingIsSentOrStoredForAHandlerThatWroteNothing(t *testing.T) {
	// Like echo, it writes the handler's error afterwards, to the writer that the handler had.
	lateErrors := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var inner http.ResponseWriter
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), failedKey{}, &inner)))
			if inner != nil {
				step(500, "failed", "X-Error: yes")(inner, r)
			}
		})
	}
	fail := func(w http.ResponseWriter, r *http.Request) {
		addLines(w.Header(), "X-Handler: yes")
		*r.Context().Value(failedKey{}).(*http.ResponseWriter) = w
	}
	eachProtocol(t, func(e *env) {
		s := e.siteBehind(lateErrors, script(fail, step(200, "old", staleIfError, aged), fail), httpcache.DefaultTTL(time.Hour))
		s.get("/").is(500, "failed").has("X-Error", "yes").has("X-Handler", "yes").cached("fwd=uri-miss")
		s.get("/").says("old")
		s.get("/").says("old").has("X-Error", "")
		s.get("/", "Cache-Control: no-store").is(500, "failed")
	})
}

type failedKey struct{}

func TestResponseThatRepeatsAnIgnoredParameterIsNotStored(t *testing.T) {
	id := func(r *http.Request) string { return r.URL.Query().Get("mc_eid") }
	for label, echo := range map[string]http.HandlerFunc{
		"redirect": func(w http.ResponseWriter, r *http.Request) { step(301, "", "Location: /new?"+r.URL.RawQuery)(w, r) },
		"escaped-redirect": func(w http.ResponseWriter, r *http.Request) {
			step(301, "", "Location: /login?next="+url.QueryEscape(r.URL.RequestURI()))(w, r)
		},
		"html":           func(w http.ResponseWriter, r *http.Request) { say(w, "<p>", html.EscapeString(id(r)), "</p>") },
		"gzip":           gzipped(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { say(w, strings.Repeat(id(r)+" ", 9)) })).ServeHTTP,
		"unknown-coding": step(200, "?", "Content-Encoding: br"),
	} {
		for _, value := range []string{"4f9a1c77e0", "x", "ann+%3Cb%3E%40mail.test", "%D0%AF"} {
			(&env{T: t}).run(label+"/"+value, func(e *env) {
				s := e.site(echo, httpcache.DefaultTTL(time.Hour), httpcache.IgnoreParams("mc_*"))
				s.get("/?mc_eid="+value, "Accept-Encoding: gzip")
				s.get("/", "Accept-Encoding: gzip")
				s.ran(2)
			})
		}
	}
	s := (&env{T: t}).site(step(200, "a box", fresh), httpcache.IgnoreParams("mc_*"))
	s.get("/?mc_eid=x")
	s.get("/?mc_eid=y").cached("hit")
}

func TestStoredRedirectLosesNoIgnoredParameter(t *testing.T) {
	eachRedisLayering(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			step(301, "", fresh, "Location: /new?"+map[string]string{"/passes": r.URL.RawQuery}[r.URL.Path])(w, r)
		}, httpcache.IgnoreParams("mc_eid"))
		s.get("/passes")
		s.get("/passes?mc_eid=ann").has("Location", "/new?mc_eid=ann")
		s.get("/passes").cached("hit")
		s.get("/drops")
		s.get("/drops?mc_eid=ann")
		s.get("/drops?mc_eid=bob").cached("hit")
	})
}

func TestResponseThatRepeatsItsRequestsTokenIsNotStored(t *testing.T) {
	type tokenKey struct{}
	for _, format := range []string{
		"Content-Security-Policy: script-src 'self' 'nonce-%s'", "Content-Security-Policy-Report-Only: style-src 'nonce-%s'",
		"X-Request-Id: %s", "X-Csrf-Token: %s", "Set-Cookie: id=%s; Path=/",
	} {
		for label, add := range map[string]func(...string) wrapper{"early": announcing, "late": adding} {
			(&env{T: t}).run(format+"/"+label, func(e *env) {
				s := e.siteBehind(func(next http.Handler) http.Handler {
					return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
						token := rand.Text() + "+/=="
						add(fmt.Sprintf(format, token))(next).ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), tokenKey{}, token)))
					})
				}, func(w http.ResponseWriter, r *http.Request) {
					step(200, "page ", public)(w, r)
					if r.URL.Path == "/repeats" {
						say(w, strings.ReplaceAll(r.Context().Value(tokenKey{}).(string), "+", "&#43;"))
					}
				})
				first, second := s.get("/repeats"), s.get("/repeats")
				equal(e.T, "reused", first.body == second.body, false)
				s.get("/plain")
				s.get("/plain").cached("hit")
			})
		}
	}
}

func TestHandlerSeesTheInterfacesOfTheWriter(t *testing.T) {
	interfacesOf := func(w http.ResponseWriter) string {
		_, flusher := w.(http.Flusher)
		_, hijacker := w.(http.Hijacker)
		_, pusher := w.(http.Pusher)
		_, notifier := w.(interface{ CloseNotify() <-chan bool })
		_, texts := w.(io.StringWriter)
		_, deadlines := w.(interface{ SetWriteDeadline(time.Time) error })
		return fmt.Sprint(flusher, hijacker, pusher, notifier, texts, deadlines)
	}
	eachProtocol(t, func(e *env) {
		s := e.siteBehind(before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
			w.Header().Set("Outer", interfacesOf(w))
			return w, r
		}), func(w http.ResponseWriter, _ *http.Request) { say(w, interfacesOf(w)) })
		for _, r := range []reply{s.get("/"), s.get("/", "Cache-Control: no-store"), s.do(http.MethodPost, "/")} {
			r.says(r.header.Get("Outer"))
		}
	})
}

func TestNoStrongTagCoversTwoCodings(t *testing.T) {
	const gzip = "Accept-Encoding: gzip"
	s := (&env{T: t}).siteBehind(opaque, step(200, "0123456789", fresh, dated("Last-Modified", -time.Hour)), httpcache.GenerateETags())
	weak, plain := s.get("/", gzip).header.Get("Etag"), s.get("/")
	strong := plain.header.Get("Etag")
	equal(t, "the tag for a client that may get gzip", weak, "W/"+strong)
	for _, validator := range []string{weak, strong, plain.header.Get("Last-Modified")} {
		s.get("/", gzip, "Range: bytes=5-", "If-Range: "+validator).says("0123456789")
	}
	s.get("/", gzip, "If-None-Match: "+weak).is(304, "").has("Etag", weak)
	s.get("/", "Range: bytes=5-", "If-Range: "+strong).is(206, "56789")
}

func TestCompressedBodyIsResumedOnlyByAGeneratedTag(t *testing.T) {
	const gzip = "Accept-Encoding: gzip"
	for line, status := range map[string]string{tagged: "fwd=request", "X: 1": "hit"} {
		s := (&env{T: t}).site(step(200, "coded", fresh, "Content-Encoding: gzip", line), httpcache.GenerateETags())
		s.get("/", gzip, "Range: bytes=1-", "If-Range: "+s.get("/", gzip).header.Get("Etag")).cached(status)
		s.get("/", gzip, "Range: bytes=1-").says("coded").cached("fwd=request")
	}
}

func TestBypassOnTheContextIsReported(t *testing.T) {
	outer := before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		ctx, _ := decorate.Trace(r.Context())
		switch r.Header.Get("Call") {
		case "bypass":
			ctx = decorate.Bypass(ctx)
		case "transaction":
			ctx, _ = decorate.Transaction(ctx)
		case "reload":
			ctx = decorate.Reload(ctx)
		}
		return w, r.WithContext(ctx)
	})
	for _, opts := range []options{nil, {byArtist()}} {
		s := (&env{T: t}).siteBehind(outer, numbered(fresh), opts...)
		s.get("/7", "Call: bypass").says("1").cached("fwd=bypass")
		s.get("/7").says("2").cached("fwd=uri-miss; stored")
		s.get("/7", "Call: bypass").says("3").cached("fwd=bypass")
		s.get("/7").says("2")
		s.get("/7", "Call: reload").says("4").cached("fwd=uri-miss; stored")
		s.get("/7", "Call: transaction").says("5").cached("fwd=bypass")
	}
}
