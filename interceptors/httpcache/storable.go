package httpcache

import (
	"net/http"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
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

// policy is what a response tells this cache.
type policy struct {
	field.Control
	// targeted says that Control comes from a targeted field.
	targeted bool
	// These come from the older fields, which a targeted one overrides.
	expires       []string
	pragmaNoCache bool
}

// policyOf follows RFC 9213 section 2.2.
func (c *config) policyOf(h http.Header) policy {
	// grpc-gateway sends a gRPC handler's cache-control under another name.
	forbidden := field.ParseControl(h[gatewayPrefix+"Cache-Control"]).Unshared()
	for _, name := range c.targetedFields {
		if control, valid := field.ParseTargeted(h[name]); valid {
			control.Garbled = control.Garbled || forbidden
			return policy{Control: control, targeted: true}
		}
		// An invalid field is ignored, unless it seems to forbid storing.
		forbidden = forbidden || field.ParseControl(h[name]).Unshared()
	}
	control := field.ParseControl(h["Cache-Control"])
	control.Garbled = control.Garbled || forbidden
	return policy{Control: control, expires: h["Expires"], pragmaNoCache: field.ParseControl(h["Pragma"]).NoCache}
}

// parse makes a response of h, without a body or a selector, and reports whether it may be stored (RFC 9111 section 3).
func (v *lookup) parse(h head, now time.Time) (r *response, storable bool) {
	control := v.policyOf(h.whole)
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
	lifetime, stated := statedLifetime(control, date)
	r.lifetime, r.sharedWith = lifetime, sharing(sharedWith(control.Control, lifetime))
	mayGuess := control.Public || cacheableByDefault(h.status)
	if !stated && mayGuess && !control.pragmaNoCache {
		r.lifetime = v.guessLifetime(r, date)
	}
	if control.NoCache {
		r.lifetime = 0
	}
	_, matchable := field.ParseVary(h.whole["Vary"])
	wanted := stated || mayGuess && (r.lifetime > 0 || control.NoCache || control.Public || r.staleWhileRevalidate+r.staleIfError > 0)
	return r, wanted && matchable && !forbidden(h, control) && v.mayShare(r) && v.allowsCookie(h, r) &&
		r.size() <= maxHeaderSize && now.Before(r.keepUntil())
}

// allowsCookie keeps out a response that starts a session, as its body may belong to that session too.
func (v *lookup) allowsCookie(h head, r *response) bool {
	return v.perUser || r.sharedWith.credentials() == session || !v.credentialFields.inResponse(h.whole)
}

func forbidden(h head, control policy) bool {
	noStore := control.NoStore
	if control.MustUnderstand { // RFC 9111 section 5.2.2.3: no-store is then for the caches that do not know the status
		noStore = !understood(h.status)
	}
	return noStore || control.Private || control.Garbled || aboutOneRequest(h.status) ||
		len(h.whole["Trailer"]) > 0 || isEventStream(first(h.whole, "Content-Type"))
}

// understood reports whether this cache knows a status, and keeps its rules for caching. 226 has rules of its own.
func understood(status int) bool {
	return http.StatusText(status) != "" && status != http.StatusIMUsed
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
