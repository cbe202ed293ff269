package decorate_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// newTitles defines a family on a new Cache in memory.
func newTitles(opts ...decorate.Option) (*decorate.Cache, *decorate.Family[int, string]) {
	cache, err := decorate.New(opts...)
	if err != nil {
		log.Fatal(err)
	}
	titles, err := decorate.Define(cache, titleKey)
	if err != nil {
		log.Fatal(err)
	}
	return cache, titles
}

var titleKey = keys.Exact[int, string]("title")

func ExampleFamily_Fallback() {
	cache, titles := newTitles(decorate.LoadTimeout(time.Millisecond))
	defer func() { _ = cache.Close() }()

	title := titles.Fallback(func(_ context.Context, id int, cause error) (string, error) {
		fmt.Println("timed out:", errors.Is(cause, context.DeadlineExceeded))
		return fmt.Sprint("Song ", id), nil
	}).Wrap(func(ctx context.Context, _ int) (string, error) {
		<-ctx.Done() // a database that hangs
		return "", ctx.Err()
	})

	fmt.Println(title(context.Background(), 7))
	// Output:
	// timed out: true
	// Song 7 <nil>
}

func ExampleFamily_LoadInBackground() {
	cache, titles := newTitles()
	defer func() { _ = cache.Close() }()

	load := func(context.Context, int) (string, error) { return "Hallelujah", nil }
	quick := titles.LoadInBackground(func(context.Context, int) (string, error) { return "Loading", nil }).Wrap(load)
	patient := titles.Wrap(load)

	ctx := context.Background()
	fmt.Println(quick(ctx, 7))
	fmt.Println(patient(ctx, 7)) // shares the load that has just begun
	fmt.Println(quick(ctx, 7))
	// Output:
	// Loading <nil>
	// Hallelujah <nil>
	// Hallelujah <nil>
}

func ExampleFamily_RefreshIf() {
	clock := new(memory.FakeClock)
	cache, titles := newTitles(decorate.WithClock(clock))
	defer func() { _ = cache.Close() }()

	title := titles.RefreshIf(func(_ string, age time.Duration) bool { return age > time.Minute }).
		WrapWithPrevious(func(_ context.Context, _ int, previous string, ok bool) (string, error) {
			if ok {
				return previous + " (live)", nil
			}
			return "Hallelujah", nil
		})

	for range 3 {
		fmt.Println(title(context.Background(), 7))
		clock.Advance(40 * time.Second)
	}
	// Output:
	// Hallelujah <nil>
	// Hallelujah <nil>
	// Hallelujah (live) <nil>
}

func ExampleStaleOnFailure() {
	clock := new(memory.FakeClock)
	cache, titles := newTitles(decorate.WithClock(clock), decorate.TTL(time.Minute), decorate.StaleOnFailure(time.Hour))
	defer func() { _ = cache.Close() }()

	ctx, source := decorate.Trace(context.Background())
	_ = titles.Set(ctx, 7, "Hallelujah")
	title := titles.Wrap(func(context.Context, int) (string, error) { return "", sql.ErrConnDone })

	clock.Advance(10 * time.Minute)
	t, _ := title(ctx, 7)
	fmt.Println(t, source())

	_ = cache.Invalidate(ctx, titleKey.Entry(7))
	_, err := title(ctx, 7)
	fmt.Println(err)
	// Output:
	// Hallelujah stale
	// sql: connection is already closed
}

func ExampleWrapBatch() {
	cache, titles := newTitles()
	defer func() { _ = cache.Close() }()

	titles = titles.RememberError(sql.ErrNoRows, 10*time.Second).AbsentMeans(sql.ErrNoRows)
	byID := decorate.WrapBatch(titles, func(_ context.Context, ids []int) (map[int]string, error) {
		fmt.Println("loading", ids)
		return map[int]string{1: "Suzanne", 2: "Anthem"}, nil
	})

	ctx := context.Background()
	fmt.Println(byID(ctx, []int{1, 9, 1}))
	fmt.Println(byID(ctx, []int{1, 2, 9}))
	// Output:
	// loading [1 9]
	// map[1:Suzanne] <nil>
	// loading [2]
	// map[1:Suzanne 2:Anthem] <nil>
}

func ExampleTransaction() {
	cache, titles := newTitles()
	defer func() { _ = cache.Close() }()

	stored := "Suzanne"
	title := titles.Wrap(func(context.Context, int) (string, error) { return stored, nil })
	rename := decorate.WrapExec(cache, func(context.Context, int) error {
		stored = "Anthem"
		return nil
	}, func(_ context.Context, id int) []keys.Ref { return []keys.Ref{titleKey.Entry(id)} })

	ctx := context.Background()
	_, _ = title(ctx, 7)

	inside, end := decorate.Transaction(ctx)
	_ = rename(inside, 7)
	fmt.Println(title(inside, 7))
	fmt.Println(title(ctx, 7))
	_ = end() // after the commit
	fmt.Println(title(ctx, 7))
	// Output:
	// Anthem <nil>
	// Suzanne <nil>
	// Anthem <nil>
}

func ExampleFamily_Stats() {
	cache, titles := newTitles()
	defer func() { _ = cache.Close() }()

	title := titles.Wrap(func(context.Context, int) (string, error) { return "Suzanne", nil })
	ctx := context.Background()
	for _, ctx := range []context.Context{ctx, ctx, ctx, decorate.Reload(ctx)} {
		_, _ = title(ctx, 7)
	}

	stats := titles.Stats()
	fmt.Println(stats.LocalHits, "hits,", stats.Misses, "miss,", stats.Loads, "loads")
	// Output: 2 hits, 1 miss, 2 loads
}

func ExampleWrapWrite() {
	cache, titles := newTitles()
	defer func() { _ = cache.Close() }()

	stored := "Suzanne"
	title := titles.Wrap(func(context.Context, int) (string, error) { return stored, nil })
	rename := decorate.WrapWrite(cache, func(context.Context, int) (rows int, err error) {
		stored = "Anthem"
		return 1, nil
	}, func(_ context.Context, id int) []keys.Ref { return []keys.Ref{titleKey.Entry(id)} })

	ctx := context.Background()
	fmt.Println(title(ctx, 7))
	fmt.Println(rename(ctx, 7))
	fmt.Println(title(ctx, 7))
	// Output:
	// Suzanne <nil>
	// 1 <nil>
	// Anthem <nil>
}

func ExampleTrace() {
	cache, titles := newTitles()
	defer func() { _ = cache.Close() }()

	title := titles.Wrap(func(context.Context, int) (string, error) { return "Suzanne", nil })
	ctx, source := decorate.Trace(context.Background())
	for range 2 {
		_, _ = title(ctx, 7)
		fmt.Println(source())
	}
	// Output:
	// loader
	// local
}

// Callers that miss together share one load. FlightDistributed extends that to all processes on one Redis.
func ExampleSingleFlight() {
	cache, titles := newTitles(decorate.SingleFlight(decorate.FlightLocal))
	defer func() { _ = cache.Close() }()

	title := titles.Wrap(func(context.Context, int) (string, error) {
		time.Sleep(10 * time.Millisecond) // a slow query
		return "Suzanne", nil
	})
	var callers sync.WaitGroup
	for range 100 {
		callers.Go(func() { _, _ = title(context.Background(), 7) })
	}
	callers.Wait()
	fmt.Println(titles.Stats().Loads, "load")
	// Output: 1 load
}
