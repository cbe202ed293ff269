package decorate_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func Example() {
	ctx := context.Background()
	cache, err := decorate.New() // memory only; WithBackend adds Redis
	if err != nil {
		log.Fatal(err)
	}

	titles := map[int64]string{42: "Blue in Green"}
	titleKey := keys.Exact[int64, string]("title")
	title := decorate.Wrap(cache, titleKey, func(_ context.Context, id int64) (string, error) {
		fmt.Println("loading", id)
		return titles[id], nil
	})
	fmt.Println(title(ctx, 42))
	fmt.Println(title(ctx, 42))

	titles[42] = "So What"
	if err := cache.Invalidate(ctx, titleKey.Entry(42)); err != nil {
		log.Fatal(err)
	}
	fmt.Println(title(ctx, 42))

	if err := cache.Shutdown(ctx); err != nil {
		log.Fatal(err)
	}
	// Output:
	// loading 42
	// Blue in Green <nil>
	// Blue in Green <nil>
	// loading 42
	// So What <nil>
}

func ExampleCache_Invalidate() {
	type BioQuery struct {
		ArtistID int64
		Locale   string
	}
	locale := keys.Matchable[string]("Locale")
	bioKey := keys.Partitioned[BioQuery, string]("bio", keys.Part[int64]("ArtistID"), locale)

	ctx := context.Background()
	cache, err := decorate.New()
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = cache.Close() }()
	bio := decorate.Wrap(cache, bioKey, func(_ context.Context, q BioQuery) (string, error) {
		fmt.Println("loading", q)
		return "", nil
	})
	readAll := func() {
		for _, q := range []BioQuery{{7, "he"}, {7, "en"}, {8, "he"}} {
			_, _ = bio(ctx, q)
		}
	}

	readAll()
	for _, ref := range []keys.Ref{bioKey.Matching(7, locale.Is("he")), bioKey.Partition(7)} {
		fmt.Println("invalidating", ref, cache.Invalidate(ctx, ref))
		readAll()
	}
	// Output:
	// loading {7 he}
	// loading {7 en}
	// loading {8 he}
	// invalidating bio[7] where Locale=he <nil>
	// loading {7 he}
	// invalidating bio[7] <nil>
	// loading {7 he}
	// loading {7 en}
}

func ExampleFamily_SetFor() {
	ctx := context.Background()
	cache, err := decorate.New()
	if err != nil {
		log.Fatal(err)
	}
	tokens, err := decorate.Define(cache, keys.Exact[string, string]("token"))
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = cache.Close() }()

	_, found, _ := tokens.Peek(ctx, "ann")
	fmt.Println(found)
	fmt.Println(tokens.SetFor(ctx, "ann", "abc", time.Hour))
	fmt.Println(tokens.Peek(ctx, "ann"))
	// Output:
	// false
	// <nil>
	// abc true <nil>
}
