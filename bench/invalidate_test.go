package bench

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// BenchmarkInvalidate times one call that removes 100,000 entries, against one that removes 10.
func BenchmarkInvalidate(b *testing.B) {
	const artist = 7
	exact, partitioned := exactKey[summary](), partitionedKey[summary]()
	for _, c := range []struct {
		name string
		key  keys.Key[query, summary]
		ref  keys.Ref
	}{
		{"ref=partition/key=partitioned", partitioned, partitioned.Partition(artist)},
		{"ref=all/key=partitioned", partitioned, partitioned.All()},
		{"ref=all/key=exact", exact, exact.All()},
	} {
		for _, withRedis := range []bool{true, false} {
			b.Run(fmt.Sprintf("%s/redis=%v", c.name, withRedis), func(b *testing.B) {
				// Each turn needs a refill, which is why there are so few.
				harness.Compare(b, harness.Schedule{Rounds: 9, Ops: 1},
					invalidations(b, c.key, c.ref, artist, 100_000, withRedis),
					invalidations(b, c.key, c.ref, artist, 10, withRedis))
			})
		}
	}
}

// invalidations starts each turn with a new Cache, so that no background sweep runs into the next.
func invalidations(b *testing.B, key keys.Key[query, summary], ref keys.Ref, artist int64, entries int, withRedis bool) harness.Contender {
	var (
		server *harness.Redis
		addr   string
		in     *instance
		get    func(page int) error
	)
	if withRedis {
		server = harness.StartRedis(b)
		addr = server.Addr()
	}
	return harness.Contender{
		Name: fmt.Sprint("of", entries),
		Before: func() {
			in = newInstance(b, addr, decorate.LocalSize(200_000))
			cached := wrap(in, key, loadSummary)
			get = func(page int) error { return errorOf(cached(b.Context(), query{ArtistID: artist, Page: page})) }
			defer expectGrowth(b, "loads", &in.loads, entries)()
			fill(b, entries, get)
			runtime.GC() // the fill's garbage is not the invalidation's cost
		},
		Run: func(int) { check(b, in.Invalidate(b.Context(), ref)) },
		After: func() {
			defer expectGrowth(b, "loads after invalidating", &in.loads, 10)()
			fill(b, 10, get)
			check(b, in.Close())
			if withRedis {
				server.Flush()
			}
		},
	}
}
