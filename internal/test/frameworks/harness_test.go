package frameworks

import (
	"bytes"
	"compress/gzip"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/klauspost/compress/zstd"
	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

func TestMain(m *testing.M) {
	gin.SetMode(gin.ReleaseMode)
	goleak.VerifyTestMain(m)
}

type wrapper = func(http.Handler) http.Handler

// site is a cache and a server on loopback.
type site struct {
	*testing.T
	http2  bool
	cache  *decorate.Cache
	server *httptest.Server
}

func newSite(t *testing.T, http2 bool) *site {
	s := &site{T: t, http2: http2}
	var err error
	s.cache, err = decorate.New()
	s.check(err)
	t.Cleanup(func() { s.check(s.cache.Close()) })
	return s
}

func eachProtocol(t *testing.T, test func(*site)) {
	t.Run("http1", func(t *testing.T) { test(newSite(t, false)) })
	t.Run("http2", func(t *testing.T) { test(newSite(t, true)) })
}

// eachCase runs test for each of the cases, under each protocol.
func eachCase[C any](t *testing.T, cases map[string]C, test func(*site, C)) {
	for label, c := range cases {
		t.Run(label, func(t *testing.T) { eachProtocol(t, func(s *site) { test(s, c) }) })
	}
}

func (s *site) serve(handler http.Handler) {
	var protocols http.Protocols
	protocols.SetHTTP1(!s.http2)
	protocols.SetUnencryptedHTTP2(s.http2)
	s.server = httptest.NewUnstartedServer(handler)
	s.server.Config.Protocols, s.server.Config.ErrorLog = &protocols, log.New(io.Discard, "", 0)
	s.server.Start()
	s.Cleanup(s.server.Close)
	client := s.server.Client()
	client.Timeout = 30 * time.Second // only a test that fails uses it up
	client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	transport := client.Transport.(*http.Transport)
	transport.Protocols, transport.DisableCompression = &protocols, true
}

func (s *site) check(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func equal[T comparable](s *site, what string, got, want T) {
	s.Helper()
	if got != want {
		s.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// cached returns middleware that keeps a response without a lifetime for an hour.
func (s *site) cached(name string, opts ...httpcache.Option) wrapper {
	cached, err := httpcache.Middleware(s.cache, name, append(opts, httpcache.DefaultTTL(time.Hour))...)
	s.check(err)
	return cached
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

type reply struct {
	status int
	header http.Header
	// body is decoded.
	body string
}

func (r reply) hit() bool { return strings.Contains(r.header.Get("Cache-Status"), "; hit") }

// do takes the request's fields as "Name: value".
func (s *site) do(method, target string, lines ...string) reply {
	s.Helper()
	r, err := http.NewRequestWithContext(s.Context(), method, s.server.URL+target, nil)
	s.check(err)
	for _, line := range lines {
		key, value, _ := strings.Cut(line, ": ")
		r.Header.Add(key, value)
	}
	resp, err := s.server.Client().Do(r)
	s.check(err)
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	s.check(err)
	if coding := resp.Header.Get("Content-Encoding"); coding != "" && len(body) > 0 {
		equal(s, coding+" was asked for", strings.Contains(r.Header.Get("Accept-Encoding"), coding), true)
		body = s.decode(coding, body)
	}
	return reply{resp.StatusCode, resp.Header, string(body)}
}

func (s *site) decode(coding string, body []byte) []byte {
	s.Helper()
	if coding == "zstd" {
		plain, err := zstd.DecodeTo(nil, body)
		s.check(err)
		return plain
	}
	z, err := gzip.NewReader(bytes.NewReader(body))
	s.check(err)
	plain, err := io.ReadAll(z)
	s.check(err)
	return plain
}

func (s *site) get(target string, lines ...string) reply {
	s.Helper()
	return s.do(http.MethodGet, target, lines...)
}

func (s *site) expect(target string, status int, body string, lines ...string) reply {
	s.Helper()
	r := s.get(target, lines...)
	if r.status != status || r.body != body {
		s.Errorf("%s: got %d %.60q, want %d %.60q", target, r.status, r.body, status, body)
	}
	return r
}

func text(w http.ResponseWriter, body string) {
	w.Header().Set("Content-Type", "text/plain")
	_, _ = io.WriteString(w, body)
}

// padding makes a body long enough for any compressor.
var padding = strings.Repeat(" and so on", 600)
