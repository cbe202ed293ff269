package httpcache

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"strconv"
	"time"
)

// exchange is one run of the handler on behalf of a load. It decides what the client gets and what is stored.
type exchange struct {
	*visit
	previous Responses
	// old is the variant that the request selects and may have, and validating says that the handler is asked
	// whether it still holds.
	old        *response
	validating bool
	started    time.Time

	// abandon ends the load so that a waiter takes it over. deliver ends it with an outcome, and is nil once used.
	abandon func()
	deliver func(outcome)

	// next is what the handler's response will be stored as, and substitute is served in place of it.
	next, substitute *response
	cacheStatus      string
	// sniffs says that the handler has left Content-Type to the server.
	sniffs bool
}

// lead runs the handler for a load, and calls deliver exactly once, as early as the outcome is known.
func (v *visit) lead(w http.ResponseWriter, t turn, abandon func(), deliver func(outcome)) {
	v.consider(t.previous) // for the reason
	leave := v.traffic.enter(v, abandon)
	x := &exchange{visit: v, previous: t.previous, started: time.Now(), abandon: abandon, deliver: func(o outcome) {
		defer leave()
		deliver(o)
	}}
	if old := t.previous.find(v); old != nil && v.mayShare(old) {
		x.old, x.validating = old, old.handlerCanValidate()
	}
	rec := newRecorder(w, x)
	defer rec.drain()
	defer x.giveUp() // after a panic
	// The load's values let a cached function that the handler calls see which concurrency slot it holds.
	own := v.request.Context()
	request := v.request.WithContext(withValues(own, context.WithoutCancel(t.ctx), own))
	if x.validating {
		request.Header = x.conditional()
	}
	v.next.ServeHTTP(rec, request)
	v.request.Pattern = request.Pattern // a ServeMux sets it, and outer middleware reads it
	x.finish(w, rec)
}

func (x *exchange) settle(o outcome) {
	if deliver := x.deliver; deliver != nil {
		x.deliver = nil
		deliver(o)
	}
}

// giveUp stores nothing. If that is the doing of this client, another request can do better.
func (x *exchange) giveUp() {
	if x.deliver != nil && x.request.Context().Err() != nil {
		x.abandon()
	}
	x.settle(outcome{err: errNotStored})
}

// decline stores nothing because of what the response is. The old variant goes, if the response supersedes it
// for everyone; one user's own response does not.
func (x *exchange) decline(status int) {
	if status >= http.StatusInternalServerError || aboutOneRequest(status) {
		x.giveUp()
		return
	}
	x.traffic.noteShared(x.visit, false)
	if x.old != nil && (x.credentials == anonymous || x.perUser) {
		x.settle(outcome{stored: x.previous.replace(x.visit, nil)})
	}
	x.giveUp()
}

func (x *exchange) store(r *response) {
	now := time.Now()
	x.traffic.noteShared(x.visit, r.staleWithin(now, r.staleWhileRevalidate))
	x.settle(outcome{stored: x.previous.replace(x.visit, r)})
}

// judge decides, from the head alone, what becomes of the body.
func (x *exchange) judge(status int, outer, whole http.Header) mode {
	now := time.Now()
	h := head{status, whole, handlerFields(outer, whole), now.Sub(x.started)}
	x.cacheStatus = x.reporter.forwarded(x.reason)
	if x.request.Context().Err() != nil {
		x.giveUp() // whatever it writes now may be about the cancellation
	}
	switch {
	case status == http.StatusNotModified && x.validating:
		x.cacheStatus += "; fwd-status=304"
		x.freshen(outer, h, now)
		return discarding
	case x.old != nil && x.acceptsInPlaceOf(status, x.old, now) && x.stillStored():
		x.cacheStatus += "; fwd-status=" + strconv.Itoa(status) + ttlParameter(x.old, now)
		x.substitute = x.old
		x.giveUp()
		return discarding
	}
	if x.deliver == nil {
		return passing
	}
	next, storable := x.parse(h, now)
	if !storable || declaredLength(whole) > int64(x.maxBodySize) {
		x.decline(status)
		return passing
	}
	x.next, x.cacheStatus = next, x.cacheStatus+"; stored"
	_, typed := whole["Content-Type"]
	x.sniffs = !typed && !hasField(h.fields, "Content-Encoding")
	// The handler never saw the conditions of a client whose request was used to validate.
	if x.needsETag(next) || x.validating && x.clientHas(next) {
		return holding
	}
	return relaying
}

// stillStored reports whether the entry has a variant for the request after the handler's run. After a purge
// that may be a newer one than old, which this request can still be given because it began before the purge.
func (x *exchange) stillStored() bool {
	e, stamp, err := x.locate(x.request, x.address)
	return err == nil && stamp == x.stamp && e.peek(x.request.Context()).find(x.visit) != nil
}

// spoil is called for a response that turns out too large, or unfit to replay, after its head.
func (x *exchange) spoil() {
	x.next, x.cacheStatus = nil, x.reporter.forwarded(x.reason)
	x.decline(http.StatusOK)
}

// finish follows a handler that has returned.
func (x *exchange) finish(w http.ResponseWriter, rec *recorder) {
	if body, whole := rec.end(x.request.Context()); whole {
		x.complete(body)
		if x.store(x.next); rec.mode == holding {
			x.substitute = x.next
		}
	}
	x.giveUp()
	if x.substitute == nil {
		rec.close()
		return
	}
	rec.copyPersonalFields()
	x.serve(w, x.substitute, x.cacheStatus, time.Now())
}

// complete adds what only the body can tell.
func (x *exchange) complete(body []byte) {
	r := x.next
	if r.body = slices.Clip(body); cap(body) > len(body)+len(body)/8 {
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
