package httpcache_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	name = "pages"
	host = "example.test"
	// patience is only ever used up by a test that fails.
	patience = 30 * time.Second
)

// env is one way to deploy the middleware.
type env struct {
	*testing.T
	http2, localOff bool
	redis           *redistest.Server
	namespace       string
	cacheOptions    []decorate.Option
}

func eachProtocol(t *testing.T, test func(*env)) {
	t.Run("http1", func(t *testing.T) { test(&env{T: t}) })
	t.Run("http2", func(t *testing.T) { test(&env{T: t, http2: true}) })
}

func eachRedisLayering(t *testing.T, test func(*env)) {
	server := redistest.Start(t)
	t.Run("layered", func(t *testing.T) { test(&env{T: t, redis: server, namespace: "layered"}) })
	t.Run("redis", func(t *testing.T) { test(&env{T: t, redis: server, namespace: "redis", localOff: true, http2: true}) })
}

func everywhere(t *testing.T, test func(*env)) {
	eachProtocol(t, test)
	eachRedisLayering(t, test)
}

// run is a subtest with entries of its own.
func (e *env) run(label string, test func(*env)) {
	e.Run(label, func(t *testing.T) {
		sub := *e
		sub.T, sub.namespace = t, t.Name()
		test(&sub)
	})
}

// site is one instance: a server, a ServeMux behind the middleware, and a client.
type site struct {
	*env
	cache  *decorate.Cache
	server *httptest.Server
	// calls counts the runs of the handler, and arrived the requests that reached the server.
	calls, arrived atomic.Int64
}

type wrapper = func(http.Handler) http.Handler

func (e *env) site(handler http.HandlerFunc, opts ...httpcache.Option) *site {
	return e.siteBehind(func(next http.Handler) http.Handler { return next }, handler, opts...)
}

func (e *env) siteBehind(outer wrapper, handler http.HandlerFunc, opts ...httpcache.Option) *site {
	e.Helper()
	s := &site{env: e, cache: e.newCache()}
	cached, err := httpcache.Middleware(s.cache, name, append([]httpcache.Option{httpcache.MaxWait(2 * patience)}, opts...)...)
	e.check(err)
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		s.calls.Add(1)
		handler(w, r)
	})
	root := outer(cached(mux))
	s.server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.arrived.Add(1)
		root.ServeHTTP(w, r)
	}))
	var protocols http.Protocols
	protocols.SetHTTP1(!e.http2)
	protocols.SetUnencryptedHTTP2(e.http2)
	s.server.Config.Protocols, s.server.Config.ErrorLog = &protocols, log.New(io.Discard, "", 0)
	s.server.Start()
	e.Cleanup(s.server.Close)
	client := s.server.Client()
	client.Timeout, client.CheckRedirect = patience, func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	transport := client.Transport.(*http.Transport)
	transport.Protocols, transport.DisableCompression = &protocols, true
	return s
}

func (e *env) newCache() *decorate.Cache {
	opts := slices.Clone(e.cacheOptions)
	if e.redis != nil {
		// A busy machine must not look like an outage.
		backend, err := redis.Open(e.redis.URL(), redis.CommandTimeout(patience))
		e.check(err)
		opts = append(opts, decorate.WithBackend(backend), decorate.WithNamespace(e.namespace), decorate.WithStalenessBound(patience))
	}
	if e.localOff {
		opts = append(opts, decorate.LocalSize(0))
	}
	cache, err := decorate.New(opts...)
	e.check(err)
	e.Cleanup(func() { e.check(cache.Close()) })
	return cache
}

func (e *env) check(err error) {
	e.Helper()
	if err != nil {
		e.Fatal(err)
	}
}

func (e *env) eventually(what string, cond func() bool) {
	e.Helper()
	redistest.Eventually(e.T, what, cond)
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// addLines takes fields as "Name: value".
func addLines(h http.Header, lines ...string) {
	for _, line := range lines {
		key, value, _ := strings.Cut(line, ": ")
		h.Add(key, value)
	}
}

// numbered answers with these fields, and a body that counts its runs from 1.
func numbered(lines ...string) http.HandlerFunc {
	var runs atomic.Int64
	return func(w http.ResponseWriter, _ *http.Request) {
		addLines(w.Header(), lines...)
		say(w, runs.Add(1))
	}
}

func say(w io.Writer, values ...any) { _, _ = fmt.Fprint(w, values...) }

const (
	fresh  = "Cache-Control: max-age=600"
	public = "Cache-Control: public, max-age=600"
	// aged makes a response stale from the start.
	aged = "Age: 700"
)

type reply struct {
	t               testing.TB
	status          int
	header, trailer http.Header
	body            string
	err             error
}

func (s *site) open(ctx context.Context, method, target string, lines ...string) (*http.Response, error) {
	r, err := http.NewRequestWithContext(ctx, method, s.server.URL+target, nil)
	if err != nil {
		return nil, err
	}
	addLines(r.Header, lines...)
	if r.Host = r.Header.Get("Host"); r.Host == "" {
		r.Host = host
	}
	return s.server.Client().Do(r)
}

func (s *site) try(ctx context.Context, method, target string, lines ...string) reply {
	resp, err := s.open(ctx, method, target, lines...)
	if err != nil {
		return reply{t: s.T, err: err}
	}
	defer func() { _ = resp.Body.Close() }()
	equal(s.T, "HTTP/2", resp.ProtoMajor == 2, s.http2)
	body, err := io.ReadAll(resp.Body)
	return reply{s.T, resp.StatusCode, resp.Header, resp.Trailer, string(body), err}
}

func (s *site) do(method, target string, lines ...string) reply {
	s.Helper()
	r := s.try(s.Context(), method, target, lines...)
	s.check(r.err)
	return r
}

func (s *site) get(target string, lines ...string) reply {
	s.Helper()
	return s.do(http.MethodGet, target, lines...)
}

// begin sends a GET, and returns a function that waits for its reply.
func (s *site) begin(target string, lines ...string) func() reply {
	replies := make(chan reply, 1)
	go func() { replies <- s.try(s.Context(), http.MethodGet, target, lines...) }()
	return func() reply {
		s.Helper()
		r := <-replies
		s.check(r.err)
		return r
	}
}

func (s *site) awaitArrivals(n int) {
	s.Helper()
	s.eventually("the requests arrive", func() bool { return s.arrived.Load() >= int64(n) })
}

func (s *site) ran(times int) {
	s.Helper()
	equal(s.T, "runs of the handler", s.calls.Load(), int64(times))
}

func (s *site) purge(refs ...keys.Ref) {
	s.Helper()
	s.check(s.cache.Invalidate(s.Context(), refs...))
}

func (r reply) is(status int, body string) reply {
	r.t.Helper()
	equal(r.t, "status", r.status, status)
	equal(r.t, "body", r.body, body)
	return r
}

func (r reply) says(body string) reply {
	r.t.Helper()
	return r.is(http.StatusOK, body)
}

func (r reply) has(key, want string) reply {
	r.t.Helper()
	equal(r.t, key, strings.Join(r.header.Values(key), ", "), want)
	return r
}

func (r reply) cached(params string) reply {
	r.t.Helper()
	return r.has("Cache-Status", name+"; "+params)
}

// gate pauses the first handler that passes it.
type gate struct {
	t              testing.TB
	used           atomic.Bool
	reached, leave chan struct{}
	open           func()
}

func newGate(t testing.TB) *gate {
	g := &gate{t: t, reached: make(chan struct{}), leave: make(chan struct{})}
	g.open = sync.OnceFunc(func() { close(g.leave) })
	context.AfterFunc(t.Context(), g.open)
	return g
}

func (g *gate) pass() {
	if !g.used.Swap(true) {
		close(g.reached)
		<-g.leave
	}
}

func (g *gate) await() {
	g.t.Helper()
	select {
	case <-g.reached:
	case <-time.After(patience):
		g.t.Fatal("no handler reached the gate")
	}
}
