package httpcache_test

import (
	"bufio"
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httptrace"
	"net/textproto"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

func filler(n int) string { return strings.Repeat("x", n) }

func drain(r io.Reader) error {
	_, err := io.Copy(io.Discard, r)
	return err
}

func TestEachFlushArrives(t *testing.T) {
	eachProtocol(t, func(e *env) {
		for label, tc := range map[string]struct {
			line string
			opts options
			runs int
		}{
			"stored": {fresh, nil, 1},
			"held":   {fresh, options{httpcache.GenerateETags()}, 1},
			"events": {"Content-Type: text/event-stream", options{httpcache.DefaultTTL(time.Hour)}, 2},
		} {
			e.run(label, func(e *env) {
				g := newGate(e)
				s := e.site(func(w http.ResponseWriter, _ *http.Request) {
					control := http.NewResponseController(w)
					addLines(w.Header(), tc.line)
					say(w, "one\n")
					equal(e.T, "Flush", control.Flush(), nil)
					equal(e.T, "SetWriteDeadline", control.SetWriteDeadline(time.Now().Add(patience)), nil)
					g.pass()
					say(w, "two\n")
				}, tc.opts...)
				resp, err := s.open(e.Context(), http.MethodGet, "/")
				e.check(err)
				defer func() { _ = resp.Body.Close() }()
				line, err := bufio.NewReader(resp.Body).ReadString('\n')
				e.check(err)
				equal(e.T, "first line", line, "one\n")
				if g.await(); tc.runs == 1 {
					g.open()
					e.check(drain(resp.Body))
				}
				s.get("/").says("one\ntwo\n") // a stream that is not stored holds nobody up
				g.open()
				s.ran(tc.runs)
			})
		}
	})
}

func TestHijack(t *testing.T) {
	e := &env{T: t}
	s := e.site(func(w http.ResponseWriter, _ *http.Request) {
		conn, rw, err := w.(http.Hijacker).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		defer func() { _ = conn.Close() }()
		say(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n")
		line, _ := rw.ReadString('\n')
		say(conn, "echo "+line)
	}, httpcache.DefaultTTL(time.Hour))
	s.server.Client().Timeout = 0 // it would hide the connection's Write
	for _, lines := range [][]string{{"Connection: Upgrade", "Upgrade: websocket"}, nil, nil} {
		resp, err := s.open(t.Context(), http.MethodGet, "/", lines...)
		e.check(err)
		say(resp.Body.(io.Writer), "hello\n")
		echo, err := io.ReadAll(resp.Body)
		e.check(err)
		e.check(resp.Body.Close())
		equal(t, "echo", string(echo), "echo hello\n")
	}
}

func TestTrailersArriveEachTime(t *testing.T) {
	eachProtocol(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			key := http.TrailerPrefix + "Sum"
			if r.URL.Path == "/declared" {
				key = "Sum"
				w.Header().Set("Trailer", key)
			}
			step(200, "body", fresh)(w, r)
			w.(http.Flusher).Flush()
			w.Header().Set(key, "42")
		})
		for _, target := range []string{"/declared", "/declared", "/late", "/late"} {
			equal(e.T, "trailer", s.get(target).says("body").trailer.Get("Sum"), "42")
		}
	})
}

func TestEarlyHintsPass(t *testing.T) {
	eachProtocol(t, func(e *env) {
		s := e.site(func(w http.ResponseWriter, r *http.Request) {
			addLines(w.Header(), "Link: </a.css>")
			w.WriteHeader(http.StatusEarlyHints)
			clear(w.Header())
			step(200, "body", fresh)(w, r)
		})
		hints := make(chan string, 1)
		ctx := httptrace.WithClientTrace(e.Context(), &httptrace.ClientTrace{Got1xxResponse: func(_ int, h textproto.MIMEHeader) error {
			hints <- h.Get("Link")
			return nil
		}})
		s.try(ctx, http.MethodGet, "/").says("body").has("Link", "")
		equal(e.T, "hints", len(hints) == 1 && <-hints == "</a.css>", true)
		s.get("/").says("body").cached("hit")
	})
}

func TestBrokenResponseIsNotStored(t *testing.T) {
	eachProtocol(t, func(e *env) {
		for label, broken := range map[string]http.HandlerFunc{
			"short": step(200, "par", fresh, "Content-Length: 10"),
			"long":  step(200, "partial", fresh, "Content-Length: 3"),
			"large": step(200, filler(101), fresh),
			"panic": func(w http.ResponseWriter, r *http.Request) {
				step(200, "par", fresh)(w, r)
				w.(http.Flusher).Flush()
				panic(http.ErrAbortHandler)
			},
			"recovered": func(w http.ResponseWriter, r *http.Request) {
				step(200, "par", fresh)(w, r)
				w.WriteHeader(http.StatusInternalServerError)
			},
		} {
			e.run(label, func(e *env) {
				s := e.site(script(broken, step(200, filler(100), fresh)), httpcache.MaxBodySize(100))
				s.try(e.Context(), http.MethodGet, "/")
				s.get("/").says(filler(100))
				s.get("/").says(filler(100))
			})
		}
	})
}

func TestResponseThatStopsWithItsClientIsNotStored(t *testing.T) {
	everywhere(t, func(e *env) {
		g := newGate(e)
		g.open()
		s := e.site(script(func(w http.ResponseWriter, r *http.Request) {
			step(200, "par", fresh)(w, r)
			g.pass()
			<-r.Context().Done()
		}, step(200, "whole", fresh)))
		ctx, cancel := context.WithCancel(e.Context())
		left := make(chan reply)
		go func() { left <- s.try(ctx, http.MethodGet, "/") }()
		g.await()
		waiters := []func() reply{s.begin("/"), s.begin("/"), s.begin("/")}
		s.awaitArrivals(4)
		cancel()
		<-left
		for _, waiter := range waiters {
			waiter().says("whole")
		}
		s.ran(2)
	})
}

func TestPanicStaysOnTheRequestsGoroutine(t *testing.T) {
	e := &env{T: t}
	cached, err := httpcache.Middleware(e.newCache(), name)
	e.check(err)
	defer func() {
		equal(t, "value", recover(), any("boom"))
		stack := make([]byte, 1<<16)
		equal(t, "the stack has the handler", strings.Contains(string(stack[:runtime.Stack(stack, false)]), ".explode("), true)
	}()
	cached(http.HandlerFunc(explode)).ServeHTTP(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
}

func explode(http.ResponseWriter, *http.Request) { panic("boom") }

// countingWriter is a client that keeps nothing.
type countingWriter struct {
	*httptest.ResponseRecorder
	total int64
}

func (c *countingWriter) Write(b []byte) (int, error) {
	c.total += int64(len(b))
	return len(b), nil
}

func TestHugeResponseStreamsInBoundedMemory(t *testing.T) {
	const size, chunk = 4 << 30, 1 << 18
	e, block := &env{T: t}, make([]byte, chunk)
	cached, err := httpcache.Middleware(e.newCache(), name)
	e.check(err)
	handler := cached(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		addLines(w.Header(), fresh)
		for range size / chunk {
			_, _ = w.Write(block)
		}
	}))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for range 2 {
		w := &countingWriter{ResponseRecorder: httptest.NewRecorder()}
		handler.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/", nil))
		equal(t, "bytes", w.total, size)
	}
	runtime.ReadMemStats(&after)
	equal(t, "allocated under 32 MiB", after.TotalAlloc-before.TotalAlloc < 32<<20, true)
}

func TestLargeResponseArrivesIntact(t *testing.T) {
	var want strings.Builder
	for i := range 50_000 {
		say(&want, i, ",")
	}
	eachProtocol(t, func(e *env) {
		for limit, runs := range map[int]int{want.Len(): 1, want.Len() / 2: 2} {
			s := e.site(func(w http.ResponseWriter, _ *http.Request) {
				addLines(w.Header(), fresh)
				_, _ = io.CopyBuffer(w, struct{ io.Reader }{strings.NewReader(want.String())}, make([]byte, 1000))
			}, httpcache.MaxBodySize(limit))
			for range 2 {
				equal(e.T, "intact", s.get("/").body == want.String(), true)
			}
			s.ran(runs)
		}
	})
}

// gzipped is as careless as such middleware often is: it sets no Vary, and leaves Content-Length alone.
func gzipped(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Accept-Encoding") == "gzip" {
			w.Header().Set("Content-Encoding", "gzip")
			z := gzip.NewWriter(w)
			defer func() { _ = z.Close() }()
			w = gzipWriter{w, z}
		}
		next.ServeHTTP(w, r)
	})
}

type gzipWriter struct {
	http.ResponseWriter
	z *gzip.Writer
}

func (g gzipWriter) Write(b []byte) (int, error) { return g.z.Write(b) }

func TestGzipInsideOrOutside(t *testing.T) {
	eachProtocol(t, func(e *env) {
		page := step(200, "body", fresh)
		for runs, s := range map[int]*site{1: e.siteBehind(gzipped, page), 2: e.site(gzipped(page).ServeHTTP)} {
			for range 2 {
				z, err := gzip.NewReader(strings.NewReader(s.get("/", "Accept-Encoding: gzip").has("Content-Encoding", "gzip").body))
				e.check(err)
				body, err := io.ReadAll(z)
				e.check(err)
				equal(e.T, "decoded", string(body), "body")
			}
			for range 2 {
				s.get("/").says("body").has("Content-Encoding", "")
			}
			s.ran(runs)
		}
	})
}
