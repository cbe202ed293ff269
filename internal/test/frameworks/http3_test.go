package frameworks

import (
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/quic-go/quic-go/http3"
)

// An HTTP/3 server gives a request without a Content-Length a length of -1, whether a body follows or not.
func TestHTTP3(t *testing.T) {
	s := newSite(t, false)
	certified := httptest.NewTLSServer(http.NotFoundHandler()) // only for its certificate
	defer certified.Close()
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	s.check(err)
	defer func() { s.check(conn.Close()) }()
	server := &http3.Server{TLSConfig: certified.TLS, Handler: s.cached("site")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		text(w, "got "+string(body))
	}))}
	go func() { _ = server.Serve(conn) }() // it ends with Close
	defer func() { s.check(server.Close()) }()
	transport := &http3.Transport{TLSClientConfig: certified.Client().Transport.(*http.Transport).TLSClientConfig}
	defer func() { s.check(transport.Close()) }()

	for _, step := range []struct{ sent, status string }{{"", "fwd=uri-miss; stored"}, {"", "hit"}, {"ann", "fwd=bypass"}} {
		r, err := http.NewRequestWithContext(t.Context(), http.MethodGet, "https://"+conn.LocalAddr().String(), nil)
		s.check(err)
		if step.sent != "" {
			r.Body = io.NopCloser(strings.NewReader(step.sent))
		}
		resp, err := transport.RoundTrip(r)
		s.check(err)
		body, err := io.ReadAll(resp.Body)
		s.check(err)
		s.check(resp.Body.Close())
		equal(s, "body", string(body), "got "+step.sent)
		equal(s, "Cache-Status", resp.Header.Get("Cache-Status"), "site; "+step.status)
	}
}
