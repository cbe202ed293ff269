package frameworks

import (
	"crypto/rand"
	"net/http"
	"testing"
	"time"

	"github.com/alexedwards/scs/v2"
	"github.com/alexedwards/scs/v2/memstore"
	"github.com/gin-gonic/gin"
	"github.com/go-chi/chi/v5/middleware"
	"github.com/klauspost/compress/gzhttp"
	"github.com/labstack/echo/v4"
	echomiddleware "github.com/labstack/echo/v4/middleware"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

// newSessions does without scs.New, whose store has a goroutine that a test cannot end without a race.
func newSessions() *scs.SessionManager {
	return &scs.SessionManager{
		Lifetime: 24 * time.Hour, Store: memstore.NewWithCleanupInterval(0), Codec: scs.GobCodec{},
		Cookie: scs.SessionCookie{Name: "session", Path: "/"},
	}
}

func gzipped(next http.Handler) http.Handler { return gzhttp.GzipHandler(next) }

// throughGin and throughEcho put a framework's writer round the next handler.
func throughGin(next http.Handler) http.Handler {
	engine := gin.New()
	engine.Any("/*path", gin.WrapH(next))
	return engine
}

func throughEcho(next http.Handler) http.Handler {
	e := newEcho()
	e.Any("/*", echo.WrapHandler(next), echomiddleware.GzipWithConfig(echomiddleware.GzipConfig{MinLength: 100}))
	return e
}

// plainLogger hides all of the writer's optional interfaces.
func plainLogger(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { next.ServeHTTP(struct{ http.ResponseWriter }{w}, r) })
}

func TestSessionsTokenReachesNoOtherVisitor(t *testing.T) {
	eachCase(t, map[string]func(sessions, cached wrapper) wrapper{
		"cache outside": func(sessions, cached wrapper) wrapper { return chain(cached, sessions) },
		"cache inside":  func(sessions, cached wrapper) wrapper { return chain(plainLogger, sessions, cached) },
		"logger":        func(sessions, cached wrapper) wrapper { return chain(sessions, plainLogger, cached) },
		"gzhttp":        func(sessions, cached wrapper) wrapper { return chain(sessions, gzipped, cached) },
		"gzhttp first":  func(sessions, cached wrapper) wrapper { return chain(gzipped, sessions, cached) },
		"chi": func(sessions, cached wrapper) wrapper {
			return chain(sessions, chiLogger, middleware.Compress(5), cached)
		},
		"gin":  func(sessions, cached wrapper) wrapper { return chain(sessions, throughGin, cached) },
		"echo": func(sessions, cached wrapper) wrapper { return chain(sessions, throughEcho, cached) },
	}, func(s *site, stack func(sessions, cached wrapper) wrapper) {
		sessions := newSessions()
		pages := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			body := "news"
			if r.URL.Query().Has("form") {
				body = rand.Text()
				sessions.Put(r.Context(), "csrf", body)
			}
			if r.URL.Query().Has("long") {
				body += padding
			}
			text(w, body)
		})
		mux := http.NewServeMux()
		mux.Handle("/streamed", stack(sessions.LoadAndSave, s.cached("streamed"))(pages))
		mux.Handle("/held", stack(sessions.LoadAndSave, s.cached("held", httpcache.GenerateETags()))(pages))
		s.serve(mux)
		for _, target := range []string{"/streamed?short", "/streamed?long", "/held?short", "/held?long"} {
			const gzip = "Accept-Encoding: gzip"
			ann, bob := s.get(target+"&form", gzip), s.get(target+"&form", gzip)
			equal(s, target+": one token for both", ann.body == bob.body, false)
			equal(s, target+": each has a session", ann.header.Get("Set-Cookie") != "" && bob.header.Get("Set-Cookie") != "", true)
			s.get(target, gzip)
			equal(s, target+": a page without a session is a hit", s.get(target, gzip).hit(), true)
		}
	})
}

func TestSessionsAndTimeoutHandler(t *testing.T) {
	timeout := func(next http.Handler) http.Handler { return http.TimeoutHandler(next, time.Minute, "") }
	eachCase(t, map[string]bool{"sessions outside": true, "sessions inside": false}, func(s *site, outside bool) {
		sessions := newSessions()
		outer := chain(timeout, sessions.LoadAndSave)
		if outside {
			outer = chain(sessions.LoadAndSave, chiLogger, timeout, plainLogger)
		}
		s.serve(outer(s.cached("site")(testPages(sessions))))
		s.expect("/form", 200, "mytoken1z", "Serial: 1")
		s.expect("/form", 200, "mytoken2z", "Serial: 2")
		for path, hit := range map[string]bool{"/page": !outside, "/file": true} {
			s.get(path)
			equal(s, path+" is a hit", s.get(path).hit(), hit)
		}
	})
}
