package httpcache

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/control"
	"github.com/cachewrap/cachewrap/keys"
)

// Middleware returns middleware that caches its handler's responses in cache. It defines a family called name,
// which is also what it calls itself in Cache-Status. It fails for a bad option, and where [decorate.Define] would.
//
// The result may wrap several handlers. They share its entries, so they must not answer the same URL.
func Middleware(cache *decorate.Cache, name string, opts ...Option) (func(http.Handler) http.Handler, error) {
	m, err := newMiddleware(cache, name, opts)
	if err != nil {
		return nil, fmt.Errorf("httpcache: middleware %q: %w", name, err)
	}
	return func(next http.Handler) http.Handler {
		if next == nil {
			panic(fmt.Sprintf("httpcache: middleware %q: the handler is nil", name))
		}
		return &handler{middleware: m, next: next}
	}, nil
}

type middleware struct {
	*config
	cache    *decorate.Cache
	reporter reporter
	locate   locator
	// byAddress makes the refs that an unsafe request invalidates.
	byAddress        keys.PartitionedKey[address, Responses, resource]
	runs             *runs
	credentialFields credentialFields
}

func newMiddleware(cache *decorate.Cache, name string, opts []Option) (*middleware, error) {
	c, err := newConfig(opts)
	if err != nil {
		return nil, err
	}
	locate, err := c.define(cache, name, c)
	if err != nil {
		return nil, err
	}
	return &middleware{
		config: c, cache: cache, reporter: newReporter(name), locate: locate,
		byAddress: addressKey[Responses](name), runs: newRuns(), credentialFields: newCredentialFields(c.credentialHeaders),
	}, nil
}

type handler struct {
	*middleware
	next http.Handler
	// seesCookies says that outer middleware has been seen to add a cookie as a header was sent. So the wrappers
	// between it and the cache hold nothing back, whatever their methods suggest.
	seesCookies atomic.Bool
}

func (h *handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	own := withKnownLength(h.withoutIgnoredCookies(r))
	h.route(w, own)
	if own != r {
		r.Pattern = own.Pattern             // a ServeMux sets it, and outer middleware reads it
		r.MultipartForm = own.MultipartForm // the server removes its temporary files
	}
}

func (h *handler) route(w http.ResponseWriter, r *http.Request) {
	switch r.Method {
	case http.MethodGet, http.MethodHead:
	case http.MethodOptions, http.MethodTrace, http.MethodConnect, "QUERY":
		h.pass(w, r, byMethod)
		return
	default:
		h.serveUnsafe(w, r)
		return
	}
	if job, ok := r.Context().Value(revalidationKey{}).(*revalidation); ok {
		job.arrive(h, w, r)
		return
	}
	v := h.newLookup(w, r)
	switch {
	case v == nil:
		h.pass(w, r, bypassed)
	case v.entry.local(r.Context(), v):
		v.answer(w)
	case control.Bypasses(r.Context()):
		h.pass(w, r, bypassed)
	case v.mayGetNoBody():
		v.missWithoutBody(w)
	default:
		v.miss(w)
	}
}

// miss answers a request that memory cannot.
func (v *lookup) miss(w http.ResponseWriter) {
	// Neither kind brings a body to store, but a HEAD can wait for a fill.
	if v.control.OnlyIfCached || v.request.Method == http.MethodHead && !v.asksForAll && !v.runs.filling(v, time.Now()) {
		v.consider(v.entry.peek(v.request.Context()))
		v.answer(w)
		return
	}
	v.fetch(w)
}

// answer ends a lookup that stores nothing.
func (v *lookup) answer(w http.ResponseWriter) {
	switch now := time.Now(); {
	case v.hit == nil && v.control.OnlyIfCached:
		v.refuse(w, "only-if-cached")
	case v.hit == nil:
		v.forward(w)
	case v.hit.staleness(now) >= 0 && v.hit.staleWithin(now, v.hit.staleWhileRevalidate):
		v.serveAndRevalidate(w, now)
	default:
		v.serve(w, v.hit, v.reporter.hit(v.hit, now), now)
	}
}

// forward leaves the request to the handler, and stores nothing.
func (v *lookup) forward(w http.ResponseWriter) {
	if v.fallback() == nil {
		v.handlerStatus = v.pass(w, v.request, v.reason)
		return
	}
	v.header = v.header.Clone()
	v.runHandler(w, pendingLoad{v.request.Context(), v.stored}, func() {}, nil)
}

// fallback returns the response that stale-if-error lets the request have, or nil.
func (v *lookup) fallback() *response {
	if r := v.stored.find(v); r != nil && v.mayGet(r) && v.acceptsInPlaceOf(http.StatusGatewayTimeout, r, time.Now()) {
		return r
	}
	return nil
}

// giveUp answers a request whose context ended while it waited.
func (v *lookup) giveUp(w http.ResponseWriter) {
	r, now := v.fallback(), time.Now()
	if r == nil {
		v.refuse(w, "cancelled")
		return
	}
	v.serve(w, r, v.reporter.hit(r, now), now)
}

// refuse answers a request that gets neither a stored response nor the handler's.
func (v *lookup) refuse(w http.ResponseWriter, detail string) {
	report(w.Header(), v.reporter.name+"; detail="+detail)
	w.WriteHeader(http.StatusGatewayTimeout)
}
