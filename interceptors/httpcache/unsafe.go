package httpcache

import (
	"context"
	"net/http"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
	"github.com/cachewrap/cachewrap/keys"
)

// serveUnsafe invalidates what a request may have changed, unless the handler reports an error (RFC 9111
// section 4.4). It does so before the client can see the status, and again when the handler ends, which may
// have gone on changing things. A handler that panics may have committed too.
func (h *handler) serveUnsafe(w http.ResponseWriter, r *http.Request) {
	target := *targetOf(r)
	target.Host = r.Host
	own := resourceOf(target.Host, target.Path)
	p := &passWriter{ResponseWriter: w, cacheStatus: h.reporter.forwarded(byMethod)}
	invalidate := func() {
		if p.status >= http.StatusBadRequest {
			return
		}
		refs := []keys.Ref{h.byAddress.Partition(own)}
		for _, name := range [...]string{"Location", "Content-Location"} {
			if named, err := target.Parse(first(w.Header(), name)); err == nil {
				// Another host's pages are not this response's to purge.
				if other := resourceOf(named.Host, named.Path); other != own && other.Host == own.Host {
					refs = append(refs, h.byAddress.Partition(other))
				}
			}
		}
		_ = h.cache.Invalidate(context.WithoutCancel(r.Context()), refs...) // on an error it still applies in this process, and is replayed
	}
	p.onStatus = invalidate
	defer invalidate()
	h.next.ServeHTTP(writer.Expose(p, w), r)
	p.onStatus = nil
	p.begin(http.StatusOK)
}
