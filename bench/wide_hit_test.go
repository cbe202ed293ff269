package bench

import (
	"context"
	"math/rand/v2"
	"testing"

	"github.com/maypok86/otter/v2"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
)

// BenchmarkWideHit is LocalHit over more entries than L1's hot set or the processor's caches hold.
func BenchmarkWideHit(b *testing.B) {
	const entries, size, reads = 100_000, 125_000, 1 << 18
	random := rand.New(rand.NewPCG(1, 2))
	for _, order := range []struct {
		name string
		next func() uint64
	}{
		{"even", func() uint64 { return random.Uint64N(entries) }},
		{"zipf", rand.NewZipf(random, 1.01, 1, entries-1).Uint64},
	} {
		b.Run("order="+order.name, func(b *testing.B) {
			queries := make([]query, reads)
			for i := range queries {
				queries[i] = queryOf(int(order.next()))
			}
			contender := func(name string, get decorate.Func[query, summary]) harness.Contender {
				ctx, at := context.Background(), 0
				fill(b, entries, func(i int) error { return errorOf(get(ctx, queryOf(i))) })
				return harness.Contender{Name: name, Run: func(n int) {
					for range n {
						if _, err := get(ctx, queries[at%reads]); err != nil {
							b.Error(err)
						}
						at++
					}
				}}
			}
			in := newInstance(b, harness.StartRedis(b).Addr())
			ours := contender("cachewrap", wrap(in, exactKey[summary](), loadSummary, decorate.LocalSize(size)))
			ours.After = expectGrowth(b, "reads of Redis", &in.reads, 0)

			cache, err := otter.New(&otter.Options[query, summary]{MaximumSize: size, ExpiryCalculator: otter.ExpiryWriting[query, summary](ttl)})
			check(b, err)
			defer cache.StopAllGoroutines()
			var loader otter.Loader[query, summary] = otter.LoaderFunc[query, summary](loadSummary)
			theirs := contender("otter", func(ctx context.Context, q query) (summary, error) { return cache.Get(ctx, q, loader) })
			harness.Compare(b, harness.Schedule{Rounds: 100, Ops: reads / 4, CPUs: 1}, ours, theirs)
		})
	}
}
