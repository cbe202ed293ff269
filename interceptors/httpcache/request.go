package httpcache

import (
	"bytes"
	"io"
	"maps"
	"net/http"
	"strings"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// withoutIgnoredCookies returns r, or a copy of it if it has any. Outer middleware keeps its own view.
func (c *config) withoutIgnoredCookies(r *http.Request) *http.Request {
	if c.ignoredCookies == nil {
		return r
	}
	rest, dropped := field.WithoutCookies(r.Header["Cookie"], c.ignoredCookies.has)
	if !dropped {
		return r
	}
	own := *r
	own.Header = maps.Clone(r.Header)
	own.Header["Cookie"] = []string{rest}
	if rest == "" {
		delete(own.Header, "Cookie")
	}
	return &own
}

// withKnownLength returns r, or a copy with a length of zero if r is a GET or HEAD whose body turns out to be
// empty. An HTTP/3 server cannot tell that from the header, and gives every such request a length of -1.
func withKnownLength(r *http.Request) *http.Request {
	if r.ContentLength >= 0 || r.Method != http.MethodGet && r.Method != http.MethodHead {
		return r
	}
	own := *r
	switch {
	case r.Body == nil || r.Body == http.NoBody:
		own.ContentLength = 0
		return &own
	// These announce a body, which the client may hold back until it has a response.
	case r.ProtoMajor == 2, len(r.TransferEncoding) > 0, len(r.Header["Expect"]) > 0, len(r.Header["Content-Type"]) > 0:
		return r
	}
	var start [1]byte
	n, err := io.ReadFull(r.Body, start[:])
	if err == io.EOF {
		own.ContentLength = 0
		return &own
	}
	own.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(start[:n]), r.Body), r.Body}
	return &own
}

// onlyForHandler reports whether a request asks for something that no stored response can answer.
func onlyForHandler(r *http.Request) bool {
	h := r.Header
	ranges := first(h, "Range")
	return r.ContentLength != 0 || len(h["If-Match"]) > 0 || len(h["If-Unmodified-Since"]) > 0 ||
		needsUpgrade(h["Upgrade"]) || ranges != "" && !strings.HasPrefix(ranges, "bytes=") ||
		isEventStream(first(h, "Accept"))
}

// needsUpgrade is false for an offer of another way to carry the same response, which a server may turn down.
func needsUpgrade(lines []string) bool {
	for protocol := range field.Members(lines) {
		switch name, _, _ := strings.Cut(strings.ToLower(protocol), "/"); name {
		case "h2c", "h2", "http", "tls":
		default:
			return true
		}
	}
	return false
}

func (c *config) requestControl(h http.Header) field.Control {
	lines := h["Cache-Control"]
	control := field.ParseControl(lines)
	if len(lines) == 0 {
		control.NoCache = field.ParseControl(h["Pragma"]).NoCache
	}
	if c.ignoreClientNoCache {
		return field.Control{OnlyIfCached: control.OnlyIfCached, MaxStale: control.MaxStale, StaleIfError: control.StaleIfError}
	}
	return control
}
