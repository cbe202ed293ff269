package httpcache

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
)

// exchange is one run of the handler on behalf of a load. It decides what the client gets and what is stored.
type exchange struct {
	*lookup
	previous Responses
	// old is the stored variant that the request selects and may be given. validating says that the handler gets
	// a conditional request for it.
	old        *response
	validating bool
	started    time.Time
	// outer is the response's header as the middleware got it, with canonical names.
	outer http.Header
	// ignoredInQuery is taken before the handler runs, since that may change the URL.
	ignoredInQuery []string

	// abandon ends the load so that a waiter takes it over. deliver ends it with an outcome, and is nil once used.
	abandon func()
	deliver func(outcome)

	// next is what the handler's response will be stored as, and head what that was parsed from. substitute is still
	// to be served in place of it.
	next, substitute *response
	head             head
	cacheStatus      string
	// sniffs says that the handler has left Content-Type to the server.
	sniffs bool
}

// runHandler runs the handler for a load, and calls deliver exactly once, as early as the outcome is known.
// Without a load deliver is nil, and nothing is stored.
func (v *lookup) runHandler(w http.ResponseWriter, t pendingLoad, abandon func(), deliver func(outcome)) {
	v.consider(t.previous) // sets the reason that Cache-Status gives
	v.wrapped = v.wrapped || !v.detached && !writer.IsServers(w)
	x := &exchange{
		lookup: v, previous: t.previous, started: time.Now(), outer: canonical(w.Header()), ignoredInQuery: v.ignoredIn(v.request),
		cacheStatus: v.reporter.forwarded(v.reason), abandon: abandon,
	}
	if deliver != nil {
		leave := v.runs.enter(v, abandon)
		x.deliver = func(o outcome) {
			defer leave()
			deliver(o)
		}
	}
	if old := t.previous.find(v); old != nil && v.mayGet(old) {
		x.old, x.validating = old, old.handlerCanValidate()
	}
	rec := newRecorder(w, x)
	defer rec.close()
	defer x.storeNothing() // if nothing else has ended the load, as after a panic
	// The load's values let a cached function that the handler calls see which concurrency slot it holds.
	own := v.request.Context()
	request := v.request.WithContext(withValues(own, context.WithoutCancel(t.ctx), own))
	if v.asksForAll {
		request = plainGet(request, v.header)
	}
	if x.validating {
		request.Header = x.conditional(request.Header)
	}
	v.next.ServeHTTP(writer.Expose(rec, w), request)
	v.request.Pattern = request.Pattern // a ServeMux sets it, and outer middleware reads it
	x.finish(rec)
}

func (x *exchange) endLoad(o outcome) {
	if deliver := x.deliver; deliver != nil {
		x.deliver = nil
		deliver(o)
	}
}

// storeNothing ends the load with nothing stored. If the cause is that this client left, a waiter takes the load over.
func (x *exchange) storeNothing() {
	if x.deliver != nil && x.request.Context().Err() != nil {
		x.abandon()
	}
	x.endLoad(outcome{err: errNotStored})
}

// decline ends the load for a response that may not be stored. It removes the old variant too, unless the response
// is an error or was for one user only.
func (x *exchange) decline(status int) {
	if status >= http.StatusInternalServerError || aboutOneRequest(status) {
		x.storeNothing()
		return
	}
	x.runs.noteUse(x.lookup, unshared)
	if x.old != nil && (x.credentials == anonymous || x.perUser) {
		x.endLoad(outcome{stored: x.previous.replace(x.lookup, nil)})
	}
	x.storeNothing()
}

func (x *exchange) store(r *response) {
	now := time.Now()
	x.runs.noteUse(x.lookup, useOf(r, now))
	defer x.runs.forgetFill(x.lookup, now)
	x.endLoad(outcome{stored: x.previous.replace(x.lookup, r)})
}

// chooseMode decides from the status and the header what happens to the body.
func (x *exchange) chooseMode(status int, whole http.Header) mode {
	now := time.Now()
	h := head{status, whole, handlerFields(x.outer, whole), now.Sub(x.started)}
	if x.request.Context().Err() != nil {
		x.storeNothing() // whatever it writes now may be about the cancellation
	}
	if status == http.StatusNotModified && x.validating {
		x.cacheStatus += "; fwd-status=304"
		x.freshen(h, now)
		return discarding
	}
	replaced := x.replaceError(status)
	if replaced {
		return discarding
	}
	x.handlerStatus = status
	if x.deliver == nil {
		return passing
	}
	next, storable := x.parse(h, now)
	if !storable || declaredLength(whole) > int64(x.maxBodySize) {
		x.decline(status)
		return passing
	}
	x.next, x.head, x.cacheStatus = next, h, x.cacheStatus+"; stored"
	_, typed := whole["Content-Type"]
	x.sniffs = !typed && !hasField(h.fields, "Content-Encoding")
	// The handler never saw the conditions of a client whose request was used to validate or to fill.
	if x.needsETag(next) || x.asksForAll || x.validating && x.clientHas(next) {
		return holding
	}
	return relaying
}

// replaceError makes the old variant the substitute for a response with this status, if stale-if-error allows it.
func (x *exchange) replaceError(status int) (replaced bool) {
	now := time.Now()
	if x.old == nil || !x.acceptsInPlaceOf(status, x.old, now) || !x.stillStored() {
		return false
	}
	x.cacheStatus += "; fwd-status=" + strconv.Itoa(status) + ttlParameter(x.old, now)
	x.substitute = x.old
	x.storeNothing()
	return true
}

// stillStored reports whether the entry has a variant for the request after the handler's run. After a purge
// that may be a newer one than old, which this request can still be given because it began before the purge.
func (x *exchange) stillStored() bool {
	ctx := context.WithoutCancel(x.request.Context()) // a deadline that has passed is often the error
	e, stamp, err := x.locate(x.request.WithContext(ctx), x.address)
	return err == nil && stamp == x.stamp && e.peek(ctx).find(x.lookup) != nil
}

// reject is called for a response that turns out too large, or unfit to replay, after its head.
func (x *exchange) reject() {
	x.next, x.cacheStatus = nil, x.reporter.forwarded(x.reason)
	x.decline(http.StatusOK)
}

// finish follows a handler that has returned.
func (x *exchange) finish(rec *recorder) {
	ctx := x.request.Context()
	body, whole := rec.end(ctx)
	switch {
	case rec.mode == undecided && ctx.Err() != nil:
		x.replaceError(http.StatusGatewayTimeout) // timeout middleware is about to send that
	case whole:
		x.complete(body)
		if rec.mode == holding {
			x.substitute = x.next
		}
		x.storeIfFit(rec)
	case rec.mode == discarding && x.next != nil && x.deliver != nil: // a 304 has freshened the old variant
		x.storeIfFit(rec)
	}
}

// complete adds the body to the response, with the fields that are computed from it.
func (x *exchange) complete(body []byte) {
	r := x.next
	r.body = slices.Clip(body)
	if cap(body) > len(body)+len(body)/8 {
		r.body = slices.Clone(body) // or the spare room would stay in memory, uncounted
	}
	if x.sniffs && len(body) > 0 {
		// The server would sniff a whole body, but not for HEAD or a range.
		r.fields = append(r.fields, headerField{name: "Content-Type", values: []string{http.DetectContentType(body)}})
	}
	if x.needsETag(r) {
		sum := sha256.Sum256(body)
		r.etag, r.ownETag = `"`+base64.RawURLEncoding.EncodeToString(sum[:18])+`"`, true
		r.fields = append(r.fields, headerField{name: "Etag", values: []string{r.etag}})
	}
}

func (c *config) needsETag(r *response) bool {
	return c.generateETags && r.etag == "" && r.status == http.StatusOK
}
