package httpcache_test

import (
	"context"
	"crypto/rand"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

// visit is what session middleware keeps for a request.
type visit struct{ token string }

type sessionKey struct{}

// committingWriter sets a visit's cookie as the header is sent.
type committingWriter struct {
	http.ResponseWriter
	visit     *visit
	delay     time.Duration
	committed bool
}

func (c *committingWriter) commit() {
	if !c.committed && c.visit.token != "" {
		time.Sleep(c.delay)
		addLines(c.Header(), "Set-Cookie: id="+c.visit.token)
	}
	c.committed = true
}

func (c *committingWriter) WriteHeader(status int) {
	c.commit()
	c.ResponseWriter.WriteHeader(status)
}

func (c *committingWriter) Write(b []byte) (int, error) {
	c.commit()
	return c.ResponseWriter.Write(b)
}

// sessionsWith gives each request a visit, and the writer that wrap returns.
func sessionsWith(wrap func(*committingWriter) http.ResponseWriter) wrapper {
	return before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		v := &visit{}
		return wrap(&committingWriter{ResponseWriter: w, visit: v}), r.WithContext(context.WithValue(r.Context(), sessionKey{}, v))
	})
}

var sessions = sessionsWith(func(w *committingWriter) http.ResponseWriter { return w })

// form starts a session and shows its token, except under /news.
func form(status int, padding string, lines ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		v := r.Context().Value(sessionKey{}).(*visit)
		if r.URL.Path != "/news" {
			v.token = rand.Text()
		}
		step(status, v.token+padding, lines...)(w, r)
	}
}

func (s *site) keepsTokensApart() {
	s.Helper()
	ann, bob := s.get("/"), s.get("/")
	equal(s.T, "one token for both", ann.body == bob.body, false)
	equal(s.T, "each has a cookie", ann.header.Get("Set-Cookie") != "" && bob.header.Get("Set-Cookie") != "", true)
}

// closedWriter is that of timeout middleware which has answered.
type closedWriter struct{ http.ResponseWriter }

func (closedWriter) WriteHeader(int)           {}
func (closedWriter) Write([]byte) (int, error) { return 0, io.ErrClosedPipe }

func TestResponseWhoseHeaderNeverWentOutIsNotStored(t *testing.T) {
	e := &env{T: t}
	handler := e.handler(numbered(fresh))
	handler.ServeHTTP(closedWriter{httptest.NewRecorder()}, httptest.NewRequest(http.MethodGet, "/", nil))
	e.record(handler, http.MethodGet).says("2")
}

// statusKeeper has the method by which gin's writer is known.
type statusKeeper struct{ *committingWriter }

func (statusKeeper) WriteHeaderNow() {}

func TestCookieThatComesWithAnEarlyStatusIsKept(t *testing.T) {
	e := &env{T: t}
	e.siteBehind(sessions, func(w http.ResponseWriter, r *http.Request) {
		v := r.Context().Value(sessionKey{}).(*visit)
		v.token = rand.Text()
		w.WriteHeader(http.StatusEarlyHints)
		step(200, v.token, fresh)(w, r)
	}).keepsTokensApart()
	e.siteBehind(sessionsWith(func(w *committingWriter) http.ResponseWriter { return statusKeeper{w} }), form(200, "", fresh)).keepsTokensApart()
}

func TestFieldsThatAHandlerSetsOnTheOuterWriterAreKept(t *testing.T) {
	type writerKey struct{}
	outer := before(func(w http.ResponseWriter, r *http.Request) (http.ResponseWriter, *http.Request) {
		return w, r.WithContext(context.WithValue(r.Context(), writerKey{}, w))
	})
	for _, opts := range []options{nil, {httpcache.GenerateETags()}} {
		s := (&env{T: t}).siteBehind(outer, func(w http.ResponseWriter, r *http.Request) {
			h, token := r.Context().Value(writerKey{}).(http.ResponseWriter).Header(), rand.Text()
			addLines(h, "Content-Language: de")
			if r.URL.Path != "/news" {
				addLines(h, "Set-Cookie: id="+token)
			}
			if r.URL.Path != "/silent" {
				step(200, token, fresh)(w, r)
			}
		}, opts...)
		s.keepsTokensApart()
		equal(t, "a cookie without a body", strings.HasPrefix(s.get("/silent").header.Get("Set-Cookie"), "id="), true)
		s.get("/news").has("Content-Language", "de")
		s.get("/news").cached("hit").has("Content-Language", "de")
	}
}
