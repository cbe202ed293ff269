package httpcache

import (
	"net/http"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/field"
)

// lookup is a GET or HEAD request on its way through the cache.
type lookup struct {
	*handler
	request *http.Request
	// header is the request's as it arrived. It becomes a copy before the handler, which may change it, runs.
	header      http.Header
	control     field.Control
	credentials credentials

	address address
	entry   entry
	stamp   string

	// consider sets these: the response to serve, or else why the request goes to the handler.
	hit    *response
	reason reason
}

// newLookup returns nil for a request that the cache must keep out of.
func (h *handler) newLookup(r *http.Request) *lookup {
	control := h.controlOf(r.Header)
	if control.NoStore || onlyForHandler(r) {
		return nil
	}
	v := &lookup{
		handler: h, request: r, header: r.Header, control: control,
		credentials: h.credentialsOf(r), address: h.addressOf(r), reason: uriMiss,
	}
	var err error
	if v.entry, v.stamp, err = h.locate(r, v.address); err != nil {
		return nil
	}
	return v
}

func (c *config) controlOf(h http.Header) field.Control {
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

// onlyForHandler reports whether a request asks for something that no stored response can answer.
func onlyForHandler(r *http.Request) bool {
	h := r.Header
	ranges := first(h, "Range")
	return r.ContentLength != 0 || len(h["If-Match"]) > 0 || len(h["If-Unmodified-Since"]) > 0 ||
		len(h["Upgrade"]) > 0 || ranges != "" && !strings.HasPrefix(ranges, "bytes=") ||
		isEventStream(first(h, "Accept"))
}

// consider sets hit or reason from stored, and reports whether the request needs no load. That is so for a hit, and
// for a fresh response that the request's credentials rule out, since its own response would not be stored either.
func (v *lookup) consider(stored Responses) bool {
	r, now := stored.find(v), time.Now()
	v.hit = nil
	switch {
	case r == nil && len(stored.variants) == 0:
		v.reason = uriMiss
	case r == nil:
		v.reason = varyMiss
	case !v.mayShare(r):
		v.reason = byRequest
		return r.staleness(now) < 0
	case v.accepts(r, now):
		v.hit = r
	case r.staleness(now) < 0:
		v.reason = byRequest
	default:
		v.reason = stale
	}
	return v.hit != nil
}

// needsHandler reports whether no response that another request brings could serve this one.
func (v *lookup) needsHandler() bool {
	return v.control.NoCache || v.control.MaxAge.Given && v.control.MaxAge.Value == 0
}
