// Package httpcache is net/http middleware that acts as a shared cache, after RFC 9111.
//
//	cached, err := httpcache.Middleware(cache, "pages")
//	server := &http.Server{Handler: cached(mux)}
//	err = cache.Invalidate(ctx, httpcache.Path("pages", "example.com", "/artists/7"))
//
// The handler's headers decide what is stored, and for how long. A request with credentials shares a response
// only if that says it may, and Set-Cookie is never replayed. docs/http.md has the rules.
//
// The package holds the protocol only. Layers, shared loads and invalidation come from the public API of
// decorate, and it imports no backend.
package httpcache
