package httpcache

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/sessions"
	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// serveAndRevalidate serves a stale hit and has it replaced (RFC 5861 section 3). Without a server to give the
// revalidation to, it runs before this request returns.
func (v *lookup) serveAndRevalidate(w http.ResponseWriter, now time.Time) {
	if server, target := v.rootHandler(); server != nil {
		v.loadInBackground(server, target)
		v.serve(w, v.hit, v.reporter.hit(v.hit, now), now)
		return
	}
	later, outer := v.plain(), w.Header().Clone()
	v.serve(w, v.hit, v.reporter.hit(v.hit, now), now)
	if !v.runs.busy(v) {
		writer.FlushWrappers(w)             // if it cannot, the client only waits longer
		later.control.MinFresh.Given = true // nothing stale will do
		later.detached, later.wrapped = true, false
		later.fetch(&discardWriter{ctx: v.request.Context(), header: outer})
	}
}

// rootHandler returns the server that the request came through, or nil, and the URL to ask it for.
func (v *lookup) rootHandler() (*http.Server, *url.URL) {
	server, _ := v.request.Context().Value(http.ServerContextKey).(*http.Server)
	target, err := url.ParseRequestURI(v.request.RequestURI)
	if err != nil {
		return nil, nil
	}
	return server, target
}

// loadInBackground has the whole response loaded for later requests.
//
// The next handler cannot be called once this request has ended: routers such as chi keep its route in a pooled
// object, which by then describes someone else's request. So the load is a request of its own, which
// enters at the server's root handler.
func (v *lookup) loadInBackground(server *http.Server, target *url.URL) {
	// The entry is named now, while the context's values are still this request's.
	own, later := v.request.Context(), v.plain()
	if id, err := v.entry.id(own); err == nil {
		v.entry.refresh(own, later.findsFresh, func(ctx context.Context, previous Responses) (Responses, error) {
			job := &revalidation{origin: later, entryID: id, pendingLoad: pendingLoad{ctx, previous}, outcomes: make(chan outcome, 1)}
			return job.dispatch(server, target)
		})
	}
}

// plain returns a lookup for the same page, with no conditions or directives.
func (v *lookup) plain() *lookup {
	later := *v
	later.request = plainGet(v.request, v.header)
	later.header, later.control, later.asksForAll = later.request.Header.Clone(), field.Control{}, false
	return &later
}

func (v *lookup) findsFresh(stored Responses) bool {
	r := stored.find(v)
	return r != nil && r.staleness(time.Now()) < 0
}

// plainGet returns a copy of r that asks for the whole response. header is r's from before a handler could change it.
func plainGet(r *http.Request, header http.Header) *http.Request {
	r = r.Clone(r.Context())
	r.Method, r.Body, r.Header = http.MethodGet, http.NoBody, header.Clone()
	for _, name := range [...]string{"Range", "If-Range", "If-None-Match", "If-Modified-Since", "Cache-Control", "Pragma", "Upgrade"} {
		delete(r.Header, name)
	}
	return r
}

// revalidation is a background load, on its way from the server's root handler back to the middleware.
type revalidation struct {
	origin      *lookup
	entryID     string
	pendingLoad pendingLoad
	cancel      func()
	arrived     atomic.Bool
	outcomes    chan outcome
}

type revalidationKey struct{}

// dispatch sends the request with no values but the server's own, so that each router starts afresh.
func (job *revalidation) dispatch(server *http.Server, target *url.URL) (Responses, error) {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer context.AfterFunc(job.pendingLoad.ctx, cancel)()
	job.cancel = cancel
	ctx = context.WithValue(ctx, revalidationKey{}, job)
	ctx = context.WithValue(ctx, http.ServerContextKey, server)
	ctx = context.WithValue(ctx, http.LocalAddrContextKey, job.pendingLoad.ctx.Value(http.LocalAddrContextKey))
	from := job.origin.request
	request := &http.Request{
		Method: http.MethodGet, URL: target, RequestURI: from.RequestURI, Host: from.Host, Header: from.Header, Body: http.NoBody,
		Proto: from.Proto, ProtoMajor: from.ProtoMajor, ProtoMinor: from.ProtoMinor, RemoteAddr: from.RemoteAddr, TLS: from.TLS,
	}
	serveAs(server, &discardWriter{ctx: ctx, header: http.Header{}}, request.WithContext(ctx))
	select {
	case o := <-job.outcomes:
		return o.stored, o.err
	default:
		return Responses{}, errNotStored
	}
}

// serveAs calls the server's root handler and, like the server, ignores a panic with ErrAbortHandler.
func serveAs(server *http.Server, w http.ResponseWriter, r *http.Request) {
	defer func() {
		if value := recover(); value != nil && value != http.ErrAbortHandler { //nolint:errorlint // as net/http compares it
			panic(value)
		}
	}()
	cmp.Or[http.Handler](server.Handler, http.DefaultServeMux).ServeHTTP(w, r)
}

// arrive handles the revalidation's request in each cache middleware that it reaches. Only the one whose entry is
// being loaded runs the load, and the others pass the request on.
func (job *revalidation) arrive(h *handler, w http.ResponseWriter, r *http.Request) {
	var v *lookup
	if h.middleware == job.origin.middleware && r.Method == http.MethodGet {
		// The server does not run ConnContext for this request, so those values come from the first one.
		own := r.Context()
		v = h.newLookup(w, r.WithContext(withValues(own, own, context.WithoutCancel(job.pendingLoad.ctx))))
	}
	if v == nil || !job.isFor(v) || job.arrived.Swap(true) {
		h.pass(w, r, bypassed)
		return
	}
	v.header = v.header.Clone()
	v.runHandler(w, pendingLoad{v.request.Context(), job.pendingLoad.previous}, job.cancel, func(o outcome) {
		job.outcomes <- o
		job.cancel() // nobody reads the rest, which may never end
	})
}

// isFor reports whether v is for the URL and the entry that are being loaded. Outer middleware has run again,
// and may have given it another tenant or user.
func (job *revalidation) isFor(v *lookup) bool {
	id, err := v.entry.id(v.request.Context())
	return err == nil && id == job.entryID && v.address == job.origin.address
}

// discardWriter is the client of a revalidation. It hangs up when ctx ends.
type discardWriter struct {
	ctx    context.Context
	header http.Header
}

func (d *discardWriter) Header() http.Header { return d.header }
func (*discardWriter) WriteHeader(int)       {}
func (*discardWriter) Flush()                {}

// These make it a server's own writer, to this package and to frameworks that assert them.
func (*discardWriter) SetReadDeadline(time.Time) error  { return nil }
func (*discardWriter) SetWriteDeadline(time.Time) error { return nil }

func (d *discardWriter) CloseNotify() <-chan bool {
	closed := make(chan bool, 1)
	context.AfterFunc(d.ctx, func() { closed <- true })
	return closed
}

func (d *discardWriter) Write(b []byte) (int, error) {
	if err := d.ctx.Err(); err != nil {
		return 0, err
	}
	return len(b), nil
}

// withValues returns ctx, with the values of first ahead of those of second. Either may be ctx itself.
func withValues(ctx, first, second context.Context) context.Context {
	return &layeredContext{ctx, first, second}
}

type layeredContext struct {
	context.Context
	first, second context.Context
}

// String describes the parent, for package sessions in a cache inside this one.
func (c *layeredContext) String() string { return sessions.Describe(c.Context) }

func (c *layeredContext) Value(key any) any {
	if value := c.first.Value(key); value != nil {
		return value
	}
	return c.second.Value(key)
}
