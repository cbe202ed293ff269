package frameworks

import (
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

func TestCacheRoundGin(t *testing.T) {
	eachProtocol(t, func(s *site) {
		var runs atomic.Int64
		engine := gin.New()
		engine.Use(gin.LoggerWithWriter(io.Discard), gin.RecoveryWithWriter(io.Discard))
		engine.GET("/songs/:id", func(c *gin.Context) { c.String(200, "%s#%d", c.Param("id"), runs.Add(1)) })
		engine.GET("/panic", func(*gin.Context) { panic("boom") })
		engine.Any("/stream", func(c *gin.Context) {
			c.Header("Cache-Control", c.Query("control"))
			parts := 0
			c.Stream(func(w io.Writer) bool {
				parts++
				_, _ = fmt.Fprint(w, parts)
				return parts < 3
			})
		})
		s.serve(s.cached("site")(engine))
		for round := range 2 {
			s.expect("/songs/7", 200, "7#1")
			equal(s, "an error is a hit", s.expect("/panic", 500, "").hit(), false)
			equal(s, "a stream is a hit", s.expect("/stream", 200, "123").hit(), round == 1)
			s.expect("/stream?control=no-store", 200, "123")
			equal(s, "a POST's stream", s.do(http.MethodPost, "/stream?posted").body, "123")
			s.expect("/stream", 200, "123")
		}
	})
}

func TestGinStreamsInABackgroundRevalidation(t *testing.T) {
	eachProtocol(t, func(s *site) {
		var runs atomic.Int64
		engine := gin.New()
		engine.GET("/", func(c *gin.Context) {
			c.Header("Cache-Control", "max-age=0, stale-while-revalidate=600")
			c.Stream(func(w io.Writer) bool {
				_, _ = fmt.Fprint(w, runs.Add(1))
				return false
			})
		})
		s.serve(s.cached("site")(engine))
		s.expect("/", 200, "1")
		s.expect("/", 200, "1")
		redistest.Eventually(s.T, "the page is replaced", func() bool { return s.get("/").body != "1" })
	})
}

func TestRedirectThatStartsASessionInsideGinIsNotStored(t *testing.T) {
	eachProtocol(t, func(s *site) {
		sessions := newSessions()
		s.serve(chain(sessions.LoadAndSave, throughGin, s.cached("site"))(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			sessions.Put(r.Context(), "basket", 1)
			w.Header().Set("Location", "/basket")
			w.WriteHeader(http.StatusMovedPermanently)
		})))
		for range 2 {
			equal(s, "it has a cookie", s.expect("/", 301, "").header.Get("Set-Cookie") != "", true)
		}
	})
}

// gin's writer sends its status only with the body, and has one ready for a request without a route.
func TestCacheInsideGin(t *testing.T) {
	eachProtocol(t, func(s *site) {
		cached, engine := s.cached("site"), gin.New()
		engine.GET("/changed", gin.WrapH(cached(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusOK)
			w.WriteHeader(http.StatusBadGateway)
			text(w, "failed")
		}))))
		engine.NoRoute(gin.WrapH(cached(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { text(w, "lost") }))))
		s.serve(engine)
		for round := range 2 {
			s.expect("/changed", 502, "failed")
			equal(s, "a hit", s.expect("/nowhere", 404, "lost").hit(), round == 1)
		}
	})
}

// adaptedWriter is what adapters of net/http middleware give gin's handlers.
type adaptedWriter struct {
	gin.ResponseWriter
	w http.ResponseWriter
}

func (a adaptedWriter) Header() http.Header               { return a.w.Header() }
func (a adaptedWriter) WriteHeader(status int)            { a.w.WriteHeader(status) }
func (a adaptedWriter) Write(b []byte) (int, error)       { return a.w.Write(b) }
func (a adaptedWriter) WriteString(s string) (int, error) { return io.WriteString(a.w, s) }

func TestCacheAsGinMiddleware(t *testing.T) {
	eachCase(t, map[string][]httpcache.Option{"streamed": nil, "held": {httpcache.GenerateETags()}}, func(s *site, opts []httpcache.Option) {
		var runs atomic.Int64
		cached, engine := s.cached("site", opts...), gin.New()
		engine.Use(func(c *gin.Context) {
			own := c.Writer
			cached(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				c.Writer, c.Request = adaptedWriter{own, w}, r
				c.Next()
			})).ServeHTTP(own, c.Request)
			c.Writer = own
			c.Abort()
		})
		engine.GET("/song", func(c *gin.Context) { c.JSON(200, runs.Add(1)) })
		engine.GET("/gone", func(c *gin.Context) { c.Status(http.StatusGone) })
		engine.GET("/refused", func(c *gin.Context) {
			c.Header("Www-Authenticate", "Basic")
			c.AbortWithStatus(http.StatusUnauthorized)
		})
		s.serve(engine)
		for range 2 {
			equal(s, "type", s.expect("/song", 200, "1").header.Get("Content-Type"), "application/json; charset=utf-8")
			s.expect("/gone", 410, "")
			equal(s, "challenge", s.expect("/refused", 401, "").header.Get("Www-Authenticate"), "Basic")
			s.expect("/nowhere", 404, "404 page not found")
		}
	})
}
