package frameworks

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"testing"

	"connectrpc.com/connect"
	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	health "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/cachewrap/cachewrap/interceptors/grpccache"
)

type word = wrapperspb.StringValue

func TestConnect(t *testing.T) {
	const read, watch = "/test.Songs/Read", "/test.Songs/Watch"
	eachProtocol(t, func(s *site) {
		var runs atomic.Int64
		pure, mux := connect.WithIdempotency(connect.IdempotencyNoSideEffects), http.NewServeMux()
		mux.Handle(read, connect.NewUnaryHandler(read, func(_ context.Context, r *connect.Request[word]) (*connect.Response[word], error) {
			if r.Msg.GetValue() == "down" {
				return nil, connect.NewError(connect.CodeUnavailable, errors.New("down"))
			}
			return connect.NewResponse(wrapperspb.String(fmt.Sprint(r.Msg.GetValue(), "#", runs.Add(1)))), nil
		}, pure))
		mux.Handle(watch, connect.NewServerStreamHandler(watch, func(_ context.Context, r *connect.Request[word], out *connect.ServerStream[word]) error {
			return errors.Join(out.Send(r.Msg), out.Send(r.Msg))
		}))
		s.serve(s.cached("rpc")(mux))
		call := func(value, key string, opts ...connect.ClientOption) string {
			r := connect.NewRequest(wrapperspb.String(value))
			if key != "" {
				r.Header().Set("X-Api-Key", key)
			}
			resp, err := connect.NewClient[word, word](s.server.Client(), s.server.URL+read, append(opts, pure)...).CallUnary(s.Context(), r)
			if err != nil {
				return connect.CodeOf(err).String()
			}
			return resp.Msg.GetValue()
		}
		get := connect.WithHTTPGet()
		for range 2 {
			equal(s, "GET", call("a", "", get), "a#1")
			equal(s, "another message", call("b", "", get), "b#2")
			equal(s, "an error", call("down", "", get), "unavailable")
		}
		equal(s, "with a key", call("a", "ann", get), "a#3")
		equal(s, "POST", call("a", ""), "a#4")
		equal(s, "gRPC-Web", call("a", "", connect.WithGRPCWeb()), "a#5")
		equal(s, "gRPC", call("a", "", connect.WithGRPC()), "a#6")

		stream, err := connect.NewClient[word, word](s.server.Client(), s.server.URL+watch).CallServerStream(s.Context(), connect.NewRequest(wrapperspb.String("x")))
		s.check(err)
		got := ""
		for stream.Receive() {
			got += stream.Msg().GetValue()
		}
		s.check(errors.Join(stream.Err(), stream.Close()))
		equal(s, "stream", got, "xx")
	})
}

// countingService numbers its runs in a header. The service's name in a request says what else it does.
type countingService struct {
	health.UnimplementedHealthServer
	runs atomic.Int64
}

func (c *countingService) Check(ctx context.Context, r *health.HealthCheckRequest) (*health.HealthCheckResponse, error) {
	md := metadata.Pairs("run", fmt.Sprint(c.runs.Add(1)))
	switch r.GetService() {
	case "no-store":
		md.Set("cache-control", "no-store")
	case "cookie":
		md.Set("set-cookie", "id=new")
	case "down":
		return nil, errors.Join(grpc.SetHeader(ctx, md), status.Error(codes.Unavailable, "down"))
	}
	return &health.HealthCheckResponse{Status: health.HealthCheckResponse_SERVING}, grpc.SetHeader(ctx, md)
}

// gateway starts a gRPC server, and returns a gateway to it whose route does what generated ones do.
func (s *site) gateway(opts ...grpc.ServerOption) http.Handler {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	s.check(err)
	server := grpc.NewServer(opts...)
	health.RegisterHealthServer(server, &countingService{})
	go func() { _ = server.Serve(listener) }() // it ends with Stop
	s.Cleanup(server.Stop)
	conn, err := grpc.NewClient("passthrough:///"+listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
	s.check(err)
	s.Cleanup(func() { s.check(conn.Close()) })
	mux := runtime.NewServeMux(runtime.WithLegacyHeaderMatching())
	s.check(mux.HandlePath(http.MethodGet, "/{service}", func(w http.ResponseWriter, r *http.Request, params map[string]string) {
		_, marshaler := runtime.MarshalerForRequest(mux, r)
		ctx, err := runtime.AnnotateContext(r.Context(), mux, r, health.Health_Check_FullMethodName)
		if err != nil {
			runtime.HTTPError(r.Context(), mux, marshaler, w, r, err)
			return
		}
		var md runtime.ServerMetadata
		resp, err := health.NewHealthClient(conn).Check(ctx, &health.HealthCheckRequest{Service: params["service"]}, grpc.Header(&md.HeaderMD), grpc.Trailer(&md.TrailerMD))
		ctx = runtime.NewServerMetadataContext(ctx, md)
		if err != nil {
			runtime.HTTPError(ctx, mux, marshaler, w, r, err)
			return
		}
		runtime.ForwardResponseMessage(ctx, mux, marshaler, w, r, resp)
	}))
	return mux
}

func TestGateway(t *testing.T) {
	eachCase(t, map[string]func(*site) http.Handler{
		"httpcache outside": func(s *site) http.Handler { return s.cached("gateway")(s.gateway()) },
		"grpccache inside": func(s *site) http.Handler {
			cached, err := grpccache.UnaryServerInterceptor(s.cache, grpccache.Method(health.Health_Check_FullMethodName))
			s.check(err)
			return s.gateway(grpc.UnaryInterceptor(cached))
		},
	}, func(s *site, build func(*site) http.Handler) {
		s.serve(build(s))
		run := func(path string, lines ...string) string {
			return s.get(path, lines...).header.Get("Grpc-Metadata-Run")
		}
		for path, reused := range map[string]bool{"/plain": true, "/no-store": false, "/cookie": false, "/down": false} {
			first, second := run(path), run(path)
			equal(s, path+" is reused", first == second, reused)
		}
		shared := run("/plain")
		for _, line := range []string{"Authorization: Bearer a", "Cookie: id=a", "Grpc-Metadata-X-Api-Key: a"} {
			equal(s, line+" gets the shared reply", run("/plain", line) == shared, false)
		}
	})
}
