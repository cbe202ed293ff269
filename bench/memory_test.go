package bench

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/maypok86/otter/v2"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/bench/internal/harness"
)

type (
	memoryConfig = memory.Config[query, summary]
	otterOptions = otter.Options[query, summary]
)

// BenchmarkMemoryHit gives otter the same bound and expiry in each case.
func BenchmarkMemoryHit(b *testing.B) {
	for _, tc := range []struct {
		name   string
		config memoryConfig
		peer   otterOptions
	}{
		{"default", memoryConfig{}, otterOptions{}},
		{"bounded", memoryConfig{MaxEntries: hotKeys}, otterOptions{MaximumSize: hotKeys}},
		{
			"expiring", memoryConfig{MaxEntries: 10_000, ExpireAfterWrite: ttl},
			otterOptions{MaximumSize: 10_000, ExpiryCalculator: otter.ExpiryWriting[query, summary](ttl)},
		},
		{"lru", memoryConfig{MaxEntries: hotKeys, Policy: memory.LRU}, otterOptions{MaximumSize: hotKeys}},
	} {
		for _, cpus := range []int{1, 2} {
			b.Run(fmt.Sprintf("cache=%s/cpus=%d", tc.name, cpus), func(b *testing.B) {
				ours, peer, queries := newMemory(b, tc.config), newOtter(b, tc.peer), hotQueries()
				for _, q := range queries {
					ours.Set(q, summary{ID: q.ArtistID})
					peer.Set(q, summary{ID: q.ArtistID})
				}
				harness.Compare(b, harness.Schedule{Rounds: 600, Ops: 2 * hotKeys, CPUs: cpus},
					harness.Contender{Name: "memory", Run: func(n int) {
						for i := range n {
							if _, ok := ours.Get(queries[i%hotKeys]); !ok {
								b.Error("memory missed")
							}
						}
					}},
					harness.Contender{Name: "otter", Run: func(n int) {
						for i := range n {
							if _, ok := peer.GetIfPresent(queries[i%hotKeys]); !ok {
								b.Error("otter missed")
							}
						}
					}})
			})
		}
	}
}

// BenchmarkMemoryZipf replays one trace over 100,000 keys through caches that hold 1,000.
func BenchmarkMemoryZipf(b *testing.B) {
	const size, requests, caches = 1000, 200_000, 5
	hitPercent := func(get func(query) (summary, bool), set func(query, summary) (summary, bool), tidy func()) float64 {
		trace, hits := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 1, 100_000-1), 0
		for range requests {
			q := queryOf(int(trace.Uint64()))
			if _, ok := get(q); ok {
				hits++
				continue
			}
			set(q, summary{})
			tidy() // or the ratio would depend on when otter's goroutine gets to evict
		}
		return 100 * float64(hits) / requests
	}
	underPolicy := func(policy memory.Policy) float64 {
		c := newMemory(b, memoryConfig{MaxEntries: size, Policy: policy})
		return hitPercent(c.Get, c.Set, func() { check(b, c.Settle(b.Context())) })
	}
	// Each cache hashes with a seed of its own, which moves its ratio, so several are averaged.
	var ours, theirs float64
	for range caches {
		peer := newOtter(b, otterOptions{MaximumSize: size})
		ours += underPolicy(memory.Adaptive) / caches
		theirs += hitPercent(peer.GetIfPresent, peer.Set, peer.CleanUp) / caches
	}
	if ours < theirs-1 {
		b.Errorf("%.2f%% of requests hit, and %.2f%% in otter; want them within 1 point", ours, theirs)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(ours, "hit-%")
	b.ReportMetric(theirs, "otter-hit-%")
	b.ReportMetric(underPolicy(memory.LRU), "lru-hit-%")
	b.ReportMetric(underPolicy(memory.FIFO), "fifo-hit-%")
}

func newMemory(tb testing.TB, config memoryConfig) *memory.Cache[query, summary] {
	cache, err := memory.New(config)
	check(tb, err)
	tb.Cleanup(cache.Close)
	return cache
}

func newOtter(tb testing.TB, options otterOptions) *otter.Cache[query, summary] {
	cache, err := otter.New(&options)
	check(tb, err)
	tb.Cleanup(func() { cache.StopAllGoroutines() })
	return cache
}
