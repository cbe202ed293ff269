package grpccache_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
	"github.com/cachewrap/cachewrap/keys"
)

func ExampleUnaryServerInterceptor() {
	cache, err := decorate.New()
	check(err)
	defer func() { check(cache.Close()) }()

	cached, err := grpccache.UnaryServerInterceptor(cache,
		grpccache.Method(grpc_health_v1.Health_Check_FullMethodName, decorate.TTL(time.Minute)))
	check(err)
	client, stop := serveHealth(grpc.NewServer(grpc.UnaryInterceptor(cached)))
	defer stop()

	ctx := context.Background()
	printHealth(ctx, client)
	printHealth(ctx, client)
	printHealth(metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer ann"), client)
	// Output:
	// SERVING [miss]
	// SERVING [hit]
	// SERVING [bypass]
}

func ExampleUnaryClientInterceptor() {
	cache, err := decorate.New()
	check(err)
	defer func() { check(cache.Close()) }()

	type tenantKey struct{}
	tenant := func(ctx context.Context) string {
		name, _ := ctx.Value(tenantKey{}).(string)
		return name
	}
	cached, err := grpccache.UnaryClientInterceptor(cache,
		grpccache.Method(grpc_health_v1.Health_Check_FullMethodName).Scope(tenant))
	check(err)
	client, stop := serveHealth(grpc.NewServer(), grpc.WithUnaryInterceptor(cached))
	defer stop()

	for _, name := range []string{"acme", "globex", "acme"} {
		printHealth(context.WithValue(context.Background(), tenantKey{}, name), client)
	}
	// Output:
	// SERVING [miss]
	// SERVING [miss]
	// SERVING [hit]
}

func ExampleKeyedMethod() {
	cache, err := decorate.New()
	check(err)
	defer func() { check(cache.Close()) }()

	healthKey := keys.Partitioned[*grpc_health_v1.HealthCheckRequest, grpccache.Replies]("health", keys.Part[string]("service"))
	cached, err := grpccache.UnaryServerInterceptor(cache,
		grpccache.KeyedMethod(grpc_health_v1.Health_Check_FullMethodName, healthKey))
	check(err)
	client, stop := serveHealth(grpc.NewServer(grpc.UnaryInterceptor(cached)))
	defer stop()

	ctx := context.Background()
	printHealth(ctx, client)
	check(cache.Invalidate(ctx, healthKey.Partition("another service")))
	printHealth(ctx, client)
	check(cache.Invalidate(ctx, healthKey.Partition("")))
	printHealth(ctx, client)
	// Output:
	// SERVING [miss]
	// SERVING [hit]
	// SERVING [miss]
}

// serveHealth runs gRPC's health service on loopback, and connects to it.
func serveHealth(server *grpc.Server, opts ...grpc.DialOption) (client grpc_health_v1.HealthClient, stop func()) {
	grpc_health_v1.RegisterHealthServer(server, health.NewServer())
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	go func() { _ = server.Serve(listener) }()
	conn, err := grpc.NewClient(listener.Addr().String(), append(opts, grpc.WithTransportCredentials(insecure.NewCredentials()))...)
	check(err)
	return grpc_health_v1.NewHealthClient(conn), func() {
		check(conn.Close())
		server.GracefulStop()
	}
}

func printHealth(ctx context.Context, client grpc_health_v1.HealthClient) {
	var trailer metadata.MD
	reply, err := client.Check(ctx, &grpc_health_v1.HealthCheckRequest{}, grpc.Trailer(&trailer))
	check(err)
	fmt.Println(reply.GetStatus(), trailer[grpccache.StatusTrailer])
}

func check(err error) {
	if err != nil {
		log.Panic(err)
	}
}
