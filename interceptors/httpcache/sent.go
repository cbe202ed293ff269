package httpcache

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// sentHeader is what is known of a header that has gone to outer middleware. That may add to it as it is sent, as
// session middleware adds Set-Cookie. Names are canonical.
type sentHeader struct {
	// given is the header before outer middleware got its status, and seen the last that was seen of it.
	given, seen http.Header
	progress    progress
}

// progress is how far a header is known to have come.
type progress uint8

const (
	// unknown says that a write has not returned, or that no outer middleware took part.
	unknown progress = iota
	// buffered says that a compressor may still hold it, while it waits for more of the body.
	buffered
	delivered
)

// storeIfFit ends the load, once the handler has returned and the header has gone out.
func (x *exchange) storeIfFit(rec *recorder) {
	sent := rec.awaitSent()
	r := x.asSent(sent)
	if r == nil {
		x.decline(http.StatusOK)
		return
	}
	x.store(r)
	if sent.progress != unknown {
		return
	}
	// Waiters were not made to wait for a stalled write, so what it does to the header can only be undone.
	rec.drain()
	if x.asSent(rec.sent) == nil {
		_ = x.cache.Invalidate(context.WithoutCancel(x.request.Context()), x.byAddress.Partition(x.address.Resource)) // it applies in this process anyway
	}
}

// asSent returns the response to store, or nil. Outer middleware can restrict what the handler allowed, but not widen it.
func (x *exchange) asSent(sent sentHeader) *response {
	h := head{x.head.status, x.head.whole.Clone(), slices.Clip(x.next.fields), x.head.delay}
	for name, values := range sent.seen {
		if !slices.Equal(values, sent.given[name]) {
			h.whole[name] = values
		}
	}
	late, storable := x.parse(h, time.Now())
	r := *x.next
	r.lifetime = min(r.lifetime, late.lifetime)
	r.sharedWith = sharing(min(r.sharedWith.credentials(), late.sharedWith.credentials())) | checked
	r.staleWhileRevalidate, r.staleIfError = min(r.staleWhileRevalidate, late.staleWhileRevalidate), min(r.staleIfError, late.staleIfError)
	r.neverStale = r.neverStale || late.neverStale
	if len(x.ignoredInQuery) > 0 {
		r.sharedWith |= sawIgnoredParams
	}
	vary := slices.Concat(x.head.whole["Vary"], h.whole["Vary"])
	matchable := x.setSelector(&r, vary)
	// A router may have chosen a handler for HEAD, which has no body to give.
	forHead := x.asksForAll && x.request.Method == http.MethodHead && len(r.body) == 0
	forOne := !x.allowsCookie(h, &r) || !x.perUser && x.credentialFields.replayedBy(&r) || sent.addsPrivate() || x.mayStartSession(&r, sent)
	if !storable || !matchable || forHead || forOne || x.repeatsRequest(&r, h) {
		return nil
	}
	return &r
}

// addsPrivate is asked because a targeted field would hide such a line from parse, and the middleware that adds it
// knows of no such field.
func (s sentHeader) addsPrivate() bool {
	added := slices.DeleteFunc(slices.Clone(s.seen["Cache-Control"]), func(line string) bool {
		return slices.Contains(s.given["Cache-Control"], line)
	})
	control := field.ParseControl(added)
	return control.Unshared() || control.NoCache
}

// mayStartSession reports whether outer middleware may add its cookie unseen. Vary: Cookie is the sign of sessions.
// A fill needs no sign, since it is not worth a risk.
func (x *exchange) mayStartSession(r *response, sent sentHeader) bool {
	announced := x.outer["Vary"]
	unseen := sent.progress == unknown || sent.progress == buffered && field.Lists(announced, "Accept-Encoding")
	return unseen && (field.Lists(announced, "Cookie") || x.asksForAll) && !x.perUser && r.sharedWith.credentials() != session
}
