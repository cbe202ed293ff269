package otelcache_test

import (
	"context"
	"fmt"
	"log"

	"go.opentelemetry.io/otel/metric/noop"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/decorate/otelcache"
	"github.com/cachewrap/cachewrap/keys"
)

func ExampleNewObserver() {
	meters := noop.NewMeterProvider() // in a service, that of the SDK

	observer, err := otelcache.NewObserver(meters, nil) // metrics, but no spans
	if err != nil {
		log.Fatal(err)
	}
	cache, err := decorate.New(decorate.WithObserver(observer))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = cache.Close() }()

	title := decorate.Wrap(cache, keys.Exact[int, string]("title"), func(_ context.Context, id int) (string, error) {
		return fmt.Sprint("Song ", id), nil
	})
	fmt.Println(title(context.Background(), 42)) // counted as a miss and a load of "title"
	// Output: Song 42 <nil>
}
