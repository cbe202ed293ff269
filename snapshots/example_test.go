package snapshots_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

// A process that starts after another has shut down does not ask the database again.
func Example() {
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "snapshots")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()

	titleKey := keys.Exact[int, string]("title")
	query := func(_ context.Context, id int) (string, error) {
		fmt.Println("query", id)
		return "So What", nil
	}
	for range 2 {
		cache, err := decorate.New(decorate.WithSnapshots(snapshots.Dir(dir)))
		if err != nil {
			fmt.Println(err)
			return
		}
		title := decorate.Wrap(cache, titleKey, query, decorate.TTL(24*time.Hour),
			decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreBlocking, Interval: time.Hour}))
		fmt.Println(title(ctx, 42))
		if err := cache.Shutdown(ctx); err != nil {
			fmt.Println(err)
		}
	}
	// Output:
	// query 42
	// So What <nil>
	// So What <nil>
}
