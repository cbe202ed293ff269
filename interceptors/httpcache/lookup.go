package httpcache

import (
	"net/http"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// lookup is a GET or HEAD request on its way through the cache.
type lookup struct {
	*handler
	request *http.Request
	// header is the request's as it arrived. It becomes a copy before the handler, which may change it, runs.
	header      http.Header
	control     field.Control
	credentials credentials

	// wrapped says that outer middleware may change what is written, and outerHasNonce that it has set a CSP nonce.
	wrapped, outerHasNonce bool
	// detached says that the response goes through no outer middleware, and to no client.
	detached bool
	// asksForAll says that the handler gets a plain GET in place of the request, for a fill.
	asksForAll bool

	address          address
	hasIgnoredParams bool
	entry            entry
	stamp            string

	// consider sets these: what it was given, and the response to serve or else why the request goes to the handler.
	stored Responses
	hit    *response
	reason reason
	// handlerStatus is set if the client got the handler's own response.
	handlerStatus int
}

// newLookup returns nil for a request that the cache must keep out of.
func (h *handler) newLookup(w http.ResponseWriter, r *http.Request) *lookup {
	control := h.requestControl(r.Header)
	if control.NoStore || control.Garbled || onlyForHandler(r) {
		return nil
	}
	v := &lookup{
		handler: h, request: r, header: r.Header, control: control,
		credentials: h.credentialFields.ofRequest(r), address: h.addressOf(r), reason: uriMiss,
		wrapped: writer.Wrapped(w), outerHasNonce: hasNonce(w.Header()),
	}
	v.hasIgnoredParams = h.ignoredParams != nil && len(v.address.Query) < len(targetOf(r).RawQuery)
	var err error
	if v.entry, v.stamp, err = h.locate(r, v.address); err != nil {
		return nil
	}
	return v
}

// consider sets hit or reason from stored, and reports whether the request needs no load. That is so for a hit, and
// for a fresh response that the request may not get, since its own response would not be stored either.
func (v *lookup) consider(stored Responses) bool {
	r, now := stored.find(v), time.Now()
	v.stored, v.hit = stored, nil
	switch {
	case r == nil && len(stored.variants) == 0:
		v.reason = uriMiss
	case r == nil:
		v.reason = varyMiss
	case !v.mayGet(r):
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

// mayGet reports whether r could answer the request if it were fresh.
func (v *lookup) mayGet(r *response) bool { return v.mayShare(r) && !v.leavesRangesToHandler(r) }

// needsHandler reports whether no response that another request brings could serve this one.
func (v *lookup) needsHandler() bool {
	return v.control.NoCache || v.control.MaxAge.Given && v.control.MaxAge.Value == 0
}
