package grpccache_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	health "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/interceptors/grpccache"
)

// pooledContext is a web framework's context, which serves one tenant's request after another.
type pooledContext struct {
	context.Context
	tenant atomic.Int32
}

type pooledTenantKey struct{}

func (c *pooledContext) Value(key any) any {
	if key == (pooledTenantKey{}) {
		return c.tenant.Load()
	}
	return nil
}

func TestCallLeftToTheBackgroundKeepsItsScopeWhenTheContextIsReused(t *testing.T) {
	conn, err := grpc.NewClient("passthrough:///never-dialled", grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = conn.Close() }()
	synctest.Test(t, func(t *testing.T) {
		cache, err := decorate.New(decorate.TTL(time.Minute), decorate.StaleOnTimeout(time.Second, time.Hour))
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = cache.Close() }()
		const method = health.Health_Check_FullMethodName
		intercept, err := grpccache.UnaryClientInterceptor(cache,
			grpccache.Method(method).Scope(func(ctx context.Context) string { return fmt.Sprint(ctx.Value(pooledTenantKey{})) }))
		if err != nil {
			t.Fatal(err)
		}
		ctx := &pooledContext{Context: context.Background()}
		// The reply is the tenant that the call finds after the delay, plus the offset.
		call := func(tenant int32, delay time.Duration, offset int32) int32 {
			ctx.tenant.Store(tenant)
			var reply health.HealthCheckResponse
			err := intercept(ctx, method, &health.HealthCheckRequest{}, &reply, conn,
				func(ctx context.Context, _ string, _, out any, _ *grpc.ClientConn, _ ...grpc.CallOption) error {
					time.Sleep(delay)
					out.(*health.HealthCheckResponse).Status = health.HealthCheckResponse_ServingStatus(ctx.Value(pooledTenantKey{}).(int32) + offset)
					return nil
				})
			if err != nil {
				t.Fatal(err)
			}
			return int32(reply.Status)
		}
		call(1, 0, 0)
		time.Sleep(time.Minute)
		stale := call(1, 2*time.Second, 10)
		ctx.tenant.Store(2)
		time.Sleep(time.Second)
		synctest.Wait()
		if fresh := call(1, 0, 20); stale != 1 || fresh != 11 {
			t.Errorf("tenant 1 got %d and then %d; want 1 and 11", stale, fresh)
		}
	})
}
