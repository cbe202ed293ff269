package httpcache_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

// wholeWriter holds a whole response.
type wholeWriter struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (b *wholeWriter) WriteHeader(status int)      { b.status = status }
func (b *wholeWriter) Write(p []byte) (int, error) { return b.body.Write(p) }

type wholeWithUnwrap struct{ *wholeWriter }

func (b wholeWithUnwrap) Unwrap() http.ResponseWriter { return b.ResponseWriter }

type wholeWithIdleFlush struct{ *wholeWriter }

func (wholeWithIdleFlush) Flush() {}

// buffering sends the response once the handler has returned, with a field that says so.
func buffering(wrap func(*wholeWriter) http.ResponseWriter) wrapper {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			b := &wholeWriter{ResponseWriter: w, status: http.StatusOK}
			next.ServeHTTP(wrap(b), r)
			step(b.status, b.body.String(), "X-Buffered: yes")(w, r)
		})
	}
}

func timingOut(next http.Handler) http.Handler { return http.TimeoutHandler(next, patience, "") }

// flushingWriter is a logger's, with every means to pass a flush on.
type flushingWriter struct{ http.ResponseWriter }

func (f flushingWriter) Flush()                      { _ = http.NewResponseController(f.ResponseWriter).Flush() }
func (f flushingWriter) Unwrap() http.ResponseWriter { return f.ResponseWriter }

var flushing = before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
	return flushingWriter{w}, r
})

// funcWriter shows nothing of what it does.
type funcWriter struct {
	http.ResponseWriter
	writeHeader func(int)
	write       func([]byte) (int, error)
}

func (f funcWriter) WriteHeader(status int)      { f.writeHeader(status) }
func (f funcWriter) Write(b []byte) (int, error) { return f.write(b) }

// copyingWriter is that of a logger which keeps a copy of the body.
type copyingWriter struct {
	http.ResponseWriter
	body bytes.Buffer
}

func (c *copyingWriter) Write(b []byte) (int, error) {
	c.body.Write(b)
	return c.ResponseWriter.Write(b)
}

var copying = before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
	return &copyingWriter{ResponseWriter: w}, r
})

// holders keep the header from the middleware outside them until the cache has returned.
var holders = map[string]wrapper{
	"timeout":    timingOut,
	"buffer":     buffering(func(b *wholeWriter) http.ResponseWriter { return b }),
	"unwrap":     buffering(func(b *wholeWriter) http.ResponseWriter { return wholeWithUnwrap{b} }),
	"idle-flush": buffering(func(b *wholeWriter) http.ResponseWriter { return wholeWithIdleFlush{b} }),
	"hidden":     chain(delaying(1<<20), opaque),
	"closure": func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			b := &wholeWriter{status: http.StatusOK}
			next.ServeHTTP(funcWriter{w, b.WriteHeader, b.Write}, r)
			step(b.status, b.body.String())(w, r)
		})
	},
	"recorder": func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			held := httptest.NewRecorder()
			next.ServeHTTP(held, r)
			maps.Copy(w.Header(), held.Header())
			step(held.Code, held.Body.String())(w, r)
		})
	},
}

func TestSessionsBeyondMiddlewareThatHoldsTheResponse(t *testing.T) {
	for label, holder := range holders {
		for inner, between := range map[string]wrapper{"direct": chain(), "opaque": opaque, "flushing": flushing} {
			(&env{T: t, http2: inner == "opaque"}).run(label+"/"+inner, func(e *env) {
				for _, opts := range []options{nil, {httpcache.GenerateETags()}} {
					for _, page := range []http.HandlerFunc{form(200, "", fresh), form(200, filler(5000), fresh), form(404, "", fresh)} {
						e.siteBehind(chain(sessions, holder, between), page, opts...).keepsTokensApart()
					}
				}
				s := e.siteBehind(chain(sessions, holder, between), form(200, "news", public))
				s.get("/news")
				s.get("/news").cached("hit")
				s = e.siteBehind(chain(flushing, holder, between), numbered(fresh))
				s.get("/")
				s.get("/").cached("hit")
			})
		}
	}
}

func TestSessionsThatHaveSeenTheHeaderCostNoHit(t *testing.T) {
	type sessionWriter struct{ *committingWriter }
	named := sessionsWith(func(w *committingWriter) http.ResponseWriter { return sessionWriter{w} })
	for label, outer := range map[string]wrapper{
		"alone": sessions, "logger": chain(sessions, opaque), "flushed": chain(sessions, delaying(1<<20), flushing),
		"copying":    chain(sessions, copying),
		"in-timeout": chain(timingOut, announcing("Vary: Cookie"), sessions), "in-buffer": chain(holders["buffer"], named),
	} {
		t.Run(label, func(t *testing.T) {
			eachProtocol(t, func(e *env) {
				s := e.siteBehind(outer, form(200, "news", fresh))
				s.keepsTokensApart()
				s.get("/news")
				s.get("/news").cached("hit")
			})
		})
	}
}

func TestNonceOfAHiddenPolicyIsNotStored(t *testing.T) {
	s := (&env{T: t}).siteBehind(timingOut, func(w http.ResponseWriter, r *http.Request) {
		step(200, `<script nonce="`+rand.Text()+`">`, public)(w, r)
	})
	s.get("/")
	s.get("/")
	s.ran(2)
}

func TestNoFlushGoesPastABuffer(t *testing.T) {
	for _, outer := range []wrapper{chain(flushing, holders["unwrap"]), chain(holders["unwrap"], flushing)} {
		for _, status := range []int{200, 404} {
			s := (&env{T: t}).siteBehind(chain(announcing("Vary: Cookie"), outer), step(status, "page", public))
			s.get("/").is(status, "page").has("X-Buffered", "yes")
		}
	}
}

// mutedWriter drops a response, but passes a flush on.
type mutedWriter struct{ flushingWriter }

func (mutedWriter) WriteHeader(int)             {}
func (mutedWriter) Write(b []byte) (int, error) { return len(b), nil }

func TestErrorPageOfOuterMiddlewareKeepsItsStatus(t *testing.T) {
	errorPages := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			next.ServeHTTP(mutedWriter{flushingWriter{w}}, r)
			step(404, "pretty")(w, r)
		})
	}
	(&env{T: t}).siteBehind(chain(announcing("Vary: Cookie"), errorPages), step(404, "plain", fresh)).get("/").is(404, "pretty")
}

func TestCacheInsideAnother(t *testing.T) {
	e := &env{T: t}
	outer, err := httpcache.Middleware(e.newCache(), "outer", httpcache.GenerateETags())
	e.check(err)
	s := e.siteBehind(chain(sessions, flushing, outer), form(200, filler(5000), fresh))
	s.keepsTokensApart()
	equal(t, "the outer cache has held its miss for a tag", s.get("/news").header.Get("Etag") != "", true)
}

type writerWithDeadlines struct{ *committingWriter }

func (writerWithDeadlines) SetWriteDeadline(time.Time) error { return nil }

func TestWrapperWithDeadlinesIsNotTakenForTheServer(t *testing.T) {
	outer := sessionsWith(func(w *committingWriter) http.ResponseWriter { return writerWithDeadlines{w} })
	(&env{T: t}).siteBehind(outer, form(200, "", fresh)).keepsTokensApart()
}

func TestNobodyGetsAResponseWhoseHeaderIsStalled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := &env{T: t}
		handler := e.handler(numbered(fresh))
		done := make(chan struct{})
		go func() {
			defer close(done)
			slow := &committingWriter{ResponseWriter: httptest.NewRecorder(), visit: &visit{"ann"}, delay: time.Minute}
			delaying(0)(handler).ServeHTTP(slow, httptest.NewRequest(http.MethodGet, "/", nil))
		}()
		synctest.Wait()
		e.record(handler, http.MethodGet).says("2")
		<-done
		e.record(handler, http.MethodGet).says("2")
	})
}

func TestContextValueThatCannotBePrintedIsOnlyAMiss(t *testing.T) {
	type key struct{}
	outer := before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		return w, r.WithContext(context.WithValue(r.Context(), key{}, (*url.URL)(nil)))
	})
	s := (&env{T: t}).siteBehind(chain(outer, opaque), numbered(fresh))
	s.get("/").says("1")
	s.get("/").says("2")
}

// namedSessionWriter has a session's name, and passes the response on.
type namedSessionWriter struct{ flushingWriter }

// sessionBuffer has a session's name, and holds the response.
type sessionBuffer struct{ *wholeWriter }

type bufferWithAll struct{ wholeWithUnwrap }

func (bufferWithAll) Flush() {}

func TestSessionsBeyondAWrapperThatLooksHarmless(t *testing.T) {
	named := before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		return namedSessionWriter{flushingWriter{w}}, r
	})
	ownContext := before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		return w, r.WithContext(struct{ context.Context }{r.Context()})
	})
	e := &env{T: t}
	for _, between := range []wrapper{
		chain(timingOut, named), chain(ownContext, timingOut),
		buffering(func(b *wholeWriter) http.ResponseWriter { return sessionBuffer{b} }),
	} {
		e.siteBehind(chain(sessions, between), form(200, "", fresh)).keepsTokensApart()
	}
	unwrapping := sessionsWith(func(w *committingWriter) http.ResponseWriter { return namedSessionWriter{flushingWriter{w}} })
	complete := buffering(func(b *wholeWriter) http.ResponseWriter { return bufferWithAll{wholeWithUnwrap{b}} })
	e.siteBehind(chain(unwrapping, complete), form(404, "", fresh)).keepsTokensApart()
}
