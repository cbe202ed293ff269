package frameworks

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/labstack/echo/v4"
	"github.com/labstack/echo/v4/middleware"
)

func newEcho() *echo.Echo {
	e := echo.New()
	e.Logger.SetOutput(io.Discard)
	return e
}

func TestEmptyBodyUnderEchosGzip(t *testing.T) {
	eachProtocol(t, func(s *site) {
		s.serve(throughEcho(s.cached("site")(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusOK) }))))
		for round := range 2 {
			equal(s, "a hit", s.expect("/", 200, "", "Accept-Encoding: gzip").hit(), round == 1)
		}
	})
}

func TestEcho(t *testing.T) {
	const failure = `{"message":"Internal Server Error"}` + "\n"
	eachCase(t, map[string]func(*echo.Echo, wrapper) http.Handler{
		"cache outside": func(e *echo.Echo, cached wrapper) http.Handler {
			e.Use(middleware.Recover(), middleware.Gzip())
			return cached(e)
		},
		"cache inside": func(e *echo.Echo, cached wrapper) http.Handler {
			e.Use(middleware.Recover(), middleware.RequestID(), middleware.Secure(), middleware.Gzip(), echo.WrapMiddleware(cached))
			return e
		},
		"cache between": func(e *echo.Echo, cached wrapper) http.Handler {
			e.Use(echo.WrapMiddleware(cached), middleware.Recover(), middleware.Gzip())
			return e
		},
		"without flushing": func(e *echo.Echo, cached wrapper) http.Handler {
			e.Use(middleware.Recover(), echo.WrapMiddleware(cached))
			return http.TimeoutHandler(e, time.Minute, "")
		},
	}, func(s *site, install func(*echo.Echo, wrapper) http.Handler) {
		var runs atomic.Int64
		var served atomic.Bool
		e := newEcho()
		e.GET("/songs/:id", func(c echo.Context) error { return c.String(200, fmt.Sprint(c.Param("id"), "#", runs.Add(1))) })
		e.GET("/error", func(echo.Context) error { return errors.New("broken") })
		e.GET("/forbidden", func(echo.Context) error { return echo.ErrForbidden })
		e.GET("/panic", func(echo.Context) error { panic("boom") })
		e.GET("/once", func(c echo.Context) error {
			if served.Swap(true) {
				return errors.New("broken")
			}
			c.Response().Header().Set("Cache-Control", "max-age=0, stale-if-error=600")
			return c.String(200, "old")
		})
		s.serve(install(e, s.cached("site")))
		for range 2 {
			const gzip = "Accept-Encoding: gzip"
			s.expect("/songs/7", 200, "7#1", gzip)
			equal(s, "type", s.expect("/error", 500, failure, gzip).header.Get("Content-Type"), "application/json")
			s.expect("/forbidden", 403, `{"message":"Forbidden"}`+"\n", gzip)
			s.expect("/panic", 500, failure, gzip)
			s.expect("/nowhere", 404, `{"message":"Not Found"}`+"\n", gzip)
			s.expect("/once", 200, "old", gzip)
		}
	})
}
