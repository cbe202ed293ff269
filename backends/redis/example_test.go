package redis_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// No server listens at this address, which shows what an outage looks like: calls go to the loader, and an
// invalidation is kept for later.
func ExampleOpen() {
	backend, err := redis.Open("unix:///no/such/redis.sock") // or redis://localhost:6379
	if err != nil {
		panic(err)
	}
	cache, err := decorate.New(decorate.WithBackend(backend))
	if err != nil {
		panic(err)
	}
	defer func() { _ = cache.Close() }() // closes the backend too

	ctx, key := context.Background(), keys.Exact[int, string]("title")
	title := decorate.Wrap(cache, key, func(context.Context, int) (string, error) { return "Suzanne", nil })
	fmt.Println(title(ctx, 7))
	fmt.Println("pending:", errors.Is(cache.Invalidate(ctx, key.Entry(7)), decorate.ErrPending))
	// Output:
	// Suzanne <nil>
	// pending: true
}
