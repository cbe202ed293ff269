package httpcache

import (
	"net/http"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/field"
)

// head is a response up to its body.
type head struct {
	status int
	// whole is the header that the client would get, with canonical names, and fields the handler's part of it.
	whole  http.Header
	fields []headerField
	// delay is how long the handler took to write it.
	delay time.Duration
}

// parse makes a response of h, without a body, and reports whether it may be stored (RFC 9111 section 3).
func (v *lookup) parse(h head, now time.Time) (r *response, storable bool) {
	control := field.ParseControl(h.whole["Cache-Control"])
	r = &response{
		status:               h.status,
		fields:               h.fields,
		stamp:                v.stamp,
		retainedUntil:        now.Add(min(v.maxRetention, field.Forever)),
		staleWhileRevalidate: control.StaleWhileRevalidate.Value,
		staleIfError:         control.StaleIfError.Value,
		neverStale:           control.NoCache || control.MustRevalidate || control.ProxyRevalidate || control.SMaxAge.Given,
		etag:                 first(h.whole, "Etag"),
	}
	date := r.setTimes(h, now)
	lifetime, stated := statedLifetime(control, h.whole, date)
	r.lifetime, r.sharedWith = lifetime, sharedWith(control, lifetime)
	mayGuess := control.Public || cacheableByDefault(h.status)
	if !stated && mayGuess && !field.ParseControl(h.whole["Pragma"]).NoCache {
		r.lifetime = v.guessLifetime(r, date)
	}
	if control.NoCache {
		r.lifetime = 0
	}
	matchable := r.setSelector(h, v.header)
	wanted := stated || mayGuess && (r.lifetime > 0 || control.NoCache || control.Public || r.staleWhileRevalidate+r.staleIfError > 0)
	return r, wanted && matchable && !forbidden(h, control) && v.mayShare(r) && v.allowsCookie(h, r) &&
		r.size() <= maxHeaderSize && now.Before(r.keepUntil())
}

// allowsCookie keeps out a response that starts a session, as its body may belong to that session too.
func (v *lookup) allowsCookie(h head, r *response) bool {
	return len(h.whole["Set-Cookie"]) == 0 || v.perUser || r.sharedWith == session
}

func forbidden(h head, control field.Control) bool {
	return control.NoStore || control.Private || aboutOneRequest(h.status) ||
		control.MustUnderstand && http.StatusText(h.status) == "" ||
		len(h.whole["Trailer"]) > 0 || isEventStream(first(h.whole, "Content-Type"))
}

func isEventStream(mediaTypes string) bool {
	return strings.Contains(strings.ToLower(mediaTypes), "text/event-stream")
}

// aboutOneRequest reports whether a status answers something in the request that is not in the key.
func aboutOneRequest(status int) bool {
	switch status {
	case http.StatusSwitchingProtocols, http.StatusPartialContent, http.StatusNotModified, http.StatusPreconditionFailed,
		http.StatusRequestedRangeNotSatisfiable, http.StatusExpectationFailed, http.StatusProxyAuthRequired,
		http.StatusPreconditionRequired, http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge,
		http.StatusNetworkAuthenticationRequired:
		return true
	}
	return false
}

// cacheableByDefault is the list of RFC 9110 section 15.1, less 206.
func cacheableByDefault(status int) bool {
	switch status {
	case http.StatusOK, http.StatusNonAuthoritativeInfo, http.StatusNoContent, http.StatusMultipleChoices,
		http.StatusMovedPermanently, http.StatusPermanentRedirect, http.StatusNotFound, http.StatusMethodNotAllowed,
		http.StatusGone, http.StatusRequestURITooLong, http.StatusNotImplemented:
		return true
	}
	return false
}

// setSelector reports whether any later request can match.
func (r *response) setSelector(h head, request http.Header) (ok bool) {
	lines := h.whole["Vary"]
	if hasField(h.fields, "Content-Encoding") {
		// A compressor that forgets Vary must not break the clients that cannot decode.
		lines = append([]string{"Accept-Encoding"}, lines...)
	}
	r.vary, ok = field.ParseVary(lines)
	r.selector = field.Select(request, r.vary)
	return ok
}
