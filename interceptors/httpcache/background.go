package httpcache

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/field"
)

// serveAndRevalidate serves a stale hit and has it replaced (RFC 5861 section 3).
//
// The next handler cannot be called once this request has ended: routers such as chi keep its route in a pooled
// object, which by then describes someone else's request. So the revalidation is a request of its own, which
// enters at the server's root handler. Without a server to give it to, it runs before this one returns.
func (v *lookup) serveAndRevalidate(w http.ResponseWriter, now time.Time) {
	own := v.request.Context()
	later := *v
	later.request = plainGet(v.request)
	later.header, later.control = later.request.Header.Clone(), field.Control{}
	server, _ := own.Value(http.ServerContextKey).(*http.Server)
	target, err := url.ParseRequestURI(v.request.RequestURI)
	if server == nil || err != nil {
		outer := w.Header().Clone()
		v.serve(w, v.hit, v.reporter.hit(v.hit, now), now)
		if !v.runs.busy(v) {
			_ = http.NewResponseController(w).Flush() // if it cannot, the client only waits longer
			later.control.MinFresh.Given = true       // nothing stale will do
			later.fetch(&discardWriter{ctx: own, header: outer})
		}
		return
	}
	// The entry is named now, while the context's values are still this request's.
	if id, err := v.entry.id(own); err == nil {
		v.entry.refresh(own, later.findsFresh, func(ctx context.Context, previous Responses) (Responses, error) {
			job := &revalidation{origin: &later, entryID: id, pendingLoad: pendingLoad{ctx, previous}, outcomes: make(chan outcome, 1)}
			return job.dispatch(server, target)
		})
	}
	v.serve(w, v.hit, v.reporter.hit(v.hit, now), now)
}

func (v *lookup) findsFresh(stored Responses) bool {
	r := stored.find(v)
	return r != nil && r.staleness(time.Now()) < 0
}

// plainGet returns a copy of r that asks for the whole response.
func plainGet(r *http.Request) *http.Request {
	r = r.Clone(r.Context())
	r.Method, r.Body = http.MethodGet, http.NoBody
	for _, name := range [...]string{"Range", "If-Range", "If-None-Match", "If-Modified-Since", "Cache-Control", "Pragma"} {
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
		v = h.newLookup(r.WithContext(withValues(own, own, context.WithoutCancel(job.pendingLoad.ctx))))
	}
	if v == nil || !job.isFor(v) || job.arrived.Swap(true) {
		h.pass(w, r, bypass)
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

func (d *discardWriter) Write(b []byte) (int, error) {
	if err := d.ctx.Err(); err != nil {
		return 0, err
	}
	return len(b), nil
}
