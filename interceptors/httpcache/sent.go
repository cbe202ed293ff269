package httpcache

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/relay"
	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/sessions"
	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// stallTime is how long a response's waiters wait for outer middleware to take the opening of its body.
const stallTime = time.Second

// sentHeader is what is known of a header that has gone to outer middleware. That may add to it as it is sent, as
// session middleware adds Set-Cookie. Names are canonical.
type sentHeader struct {
	// given is the header before outer middleware got its status, and seen the last that was seen of it.
	given, seen http.Header
	progress    progress
	hold        writer.Hold
}

// progress is how far a header is known to have come.
type progress uint8

const (
	// unknown says that a write has not returned, or that no outer middleware took part.
	unknown progress = iota
	// lost says that a write has failed, or has stalled where the status may be held. Outer middleware may not have seen it.
	lost
	// buffered says that a compressor may still hold it, while it waits for more of the body.
	buffered
	delivered
)

// sendEarly passes on a status that does not fix the header. Outer middleware takes it for the last moment to add its
// own fields, and does not add them again.
func (rec *recorder) sendEarly(status int) {
	rec.adoptChanges(rec.header)
	rec.show(rec.header)
	rec.w.WriteHeader(status)
	rec.adoptChanges(rec.header, rec.outer)
	rec.exchange.outer = canonical(rec.outer)
}

// show gives the outer writer a copy of h.
func (rec *recorder) show(h http.Header) {
	overwrite(rec.w.Header(), h)
	rec.shown = h.Clone()
}

// adoptChanges repeats in each header what has been set on the outer writer since it was last seen. A handler can reach
// that past the recorder, through a session or a framework's context that holds it.
func (rec *recorder) adoptChanges(headers ...http.Header) (changed bool) {
	for name, values := range rec.w.Header() {
		old := rec.shown[name]
		if slices.Equal(old, values) {
			continue
		}
		added := len(values) > len(old) && slices.Equal(old, values[:len(old)])
		for _, h := range headers {
			switch {
			case !added:
				h[name] = slices.Clone(values)
			case !slices.Equal(h[name], values):
				h[name] = slices.Concat(h[name], values[len(old):])
			}
		}
		rec.shown[name], changed = slices.Clone(values), true
	}
	return changed
}

// startRelay sends the status, and watches what outer middleware does to the header.
func (rec *recorder) startRelay(status int) {
	if !rec.exchange.wrapped {
		rec.w.WriteHeader(status)
		rec.relay = relay.Start(rec.w, relay.NoWatch)
		return
	}
	served := rec.exchange.request.Context().Value(http.ServerContextKey) != nil
	rec.sent.given, rec.sent.hold = canonical(rec.w.Header()), writer.HoldOf(rec.w, served)
	rec.w.WriteHeader(status)
	rec.sent.seen = canonical(rec.w.Header())
	how := relay.WatchWrites
	// Middleware that replaces error pages may send a 200 when it is flushed.
	if status == http.StatusOK {
		how = relay.WatchAndFlush
	} else {
		rec.sent.hold = max(rec.sent.hold, writer.MaybeHeld)
	}
	rec.relay = relay.Start(rec.w, how)
}

// awaitSent follows the handler's return, and returns the header as far as it has gone out. A substitute goes
// through the relay for that, since a write to the client may take any time.
func (rec *recorder) awaitSent() sentHeader {
	x := rec.exchange
	switch {
	case x.detached:
		return sentHeader{progress: unknown}
	case !x.wrapped:
		return sentHeader{progress: delivered}
	case x.substitute != nil:
		held := &heldResponse{header: rec.w.Header()}
		rec.serveSubstitute(held)
		rec.mode, rec.body, rec.declared = discarding, held.body, declaredLength(held.header)
		rec.startRelay(held.status)
		_ = rec.relay.Offer(rec.ready(), false) // nothing has been written that could have failed
	}
	sent := rec.sent
	opening, ok := rec.relay.AwaitOpening(stallTime)
	switch {
	case !ok && writer.Plain(rec.w):
	case !ok || opening.Failed:
		sent.progress = lost
	case opening.Delivered:
		sent.seen, sent.progress = canonical(opening.Header), delivered
	default:
		sent.seen, sent.progress = canonical(opening.Header), buffered
	}
	return sent
}

// storeIfFit ends the load, once the handler has returned and the header has gone out.
func (x *exchange) storeIfFit(rec *recorder) {
	sent := rec.awaitSent()
	if sent.progress == lost {
		x.abandon() // the response may be fit, so a waiter takes the load over
		x.storeNothing()
		return
	}
	if len(sent.seen["Set-Cookie"]) > len(sent.given["Set-Cookie"]) {
		x.seesCookies.Store(true)
	}
	r := x.asSent(sent)
	if r == nil {
		x.decline(http.StatusOK)
		return
	}
	x.store(r)
	if sent.progress != unknown || x.detached {
		return
	}
	// Waiters were not made to wait for a stalled write, so what it does to the header can only be undone.
	rec.drain()
	sent.seen = canonical(rec.w.Header())
	if x.asSent(sent) == nil {
		_ = x.cache.Invalidate(context.WithoutCancel(x.request.Context()), x.byAddress.Partition(x.address.Resource)) // it applies in this process anyway
	}
}

// asSent returns the response to store, or nil. Outer middleware can restrict what the handler allowed, but not widen it.
func (x *exchange) asSent(sent sentHeader) *response {
	h := head{x.head.status, x.head.whole.Clone(), slices.Clip(x.next.fields), x.head.delay}
	for name, values := range sent.seen {
		if personal(name) || !slices.Equal(values, sent.given[name]) {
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
	forOne := !x.allowsCookie(h, &r) || !x.perUser && x.credentialFields.replayedBy(&r) ||
		sent.addsPrivate() || x.targetHidesOthers(h) || x.mayStartSession(&r, sent)
	if !storable || !matchable || forHead || forOne || x.repeatsRequest(&r, h, sent.hold != writer.NotHeld) {
		return nil
	}
	return &r
}

// addsPrivate reports whether outer middleware has added private, no-store or no-cache as the header was sent.
func (s sentHeader) addsPrivate() bool {
	added := slices.DeleteFunc(slices.Clone(s.seen["Cache-Control"]), func(line string) bool {
		return slices.Contains(s.given["Cache-Control"], line)
	})
	return field.ParseControl(added).ForbidsReuse()
}

// targetHidesOthers reports whether a targeted field overrides a private, no-store or no-cache that is not the
// handler's. Middleware that sets one knows of no such field. It is either outside the cache, or sets a cookie too.
func (x *exchange) targetHidesOthers(h head) bool {
	outside := field.ParseControl(x.outer["Cache-Control"]).ForbidsReuse()
	withCookie := len(h.whole["Set-Cookie"]) > 0 && field.ParseControl(h.whole["Cache-Control"]).ForbidsReuse()
	return (outside || withCookie) && x.policyOf(h.whole).targeted
}

// mayStartSession reports whether outer middleware may add its cookie unseen. That takes a sign of sessions: Vary: Cookie,
// or a name in the context. Where the header is not known to be out, a fill needs no sign, since it is not worth a risk.
func (x *exchange) mayStartSession(r *response, sent sentHeader) bool {
	if x.perUser || r.sharedWith.credentials() == session {
		return false
	}
	announced := x.outer["Vary"]
	unsent := sent.hold == writer.Held || sent.progress == unknown || sent.progress == buffered && field.Lists(announced, "Accept-Encoding")
	if !unsent && sent.hold == writer.NotHeld {
		return false
	}
	named, beforeDeadline := sessions.In(x.request.Context())
	if !unsent && (sent.hold == writer.PastSessions || r.status == http.StatusOK && x.seesCookies.Load()) {
		return beforeDeadline // these sessions have seen the header, but others may be outside a timeout
	}
	return field.Lists(announced, "Cookie") || named || unsent && x.asksForAll
}
