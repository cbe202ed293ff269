package main

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

// definePage caches a page for each group and ID, with a variant for each locale. Its body is the value.
func definePage(c *decorate.Cache) family {
	const name, host = "pages", "example.com"
	cached := must(httpcache.Middleware(c, name))
	path := func(e entry) string { return fmt.Sprintf("/%d/%d", e.Group, e.ID) }
	return family{
		get: func(ctx context.Context, e entry, load func() (int, error)) (int, error) {
			handler := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Cache-Control", "max-age=3600")
				w.Header().Set("Vary", "Accept-Language")
				w.Header().Set("Content-Language", e.Locale)
				fmt.Fprint(w, must(load()))
			})
			w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, http.MethodGet, "http://"+host+path(e), nil)
			r.Header.Set("Accept-Language", e.Locale)
			cached(handler).ServeHTTP(w, r)
			if w.Code != http.StatusOK || w.Header().Get("Content-Language") != e.Locale {
				return 0, fmt.Errorf("the response has the status %d and the header %v", w.Code, w.Header())
			}
			return strconv.Atoi(w.Body.String())
		},
		refs: func(e entry) refs {
			return refs{"partition": {httpcache.Path(name, host, path(e))}, "all": {httpcache.All(name)}}
		},
	}
}

// defineMethod caches a health check for each entry. Its status is one more than the value.
func defineMethod(c *decorate.Cache) family {
	const method = grpc_health_v1.Health_Check_FullMethodName
	cached := must(grpccache.UnaryServerInterceptor(c, grpccache.Method(method)))
	return family{
		get: func(ctx context.Context, e entry, load func() (int, error)) (int, error) {
			request := &grpc_health_v1.HealthCheckRequest{Service: fmt.Sprint(e)}
			reply, err := cached(ctx, request, &grpc.UnaryServerInfo{FullMethod: method}, func(context.Context, any) (any, error) {
				value, err := load()
				return &grpc_health_v1.HealthCheckResponse{Status: grpc_health_v1.HealthCheckResponse_ServingStatus(value + 1)}, err
			})
			if err != nil {
				return 0, err
			}
			return int(reply.(*grpc_health_v1.HealthCheckResponse).GetStatus()) - 1, nil
		},
		refs: func(entry) refs { return refs{"all": must(grpccache.All(method))} },
	}
}
