//go:build unix

package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

const (
	// Ten times the work may cost maxGrowth times the CPU time, and no command may hold Redis for longer than maxCommand.
	maxGrowth  = 15
	maxCommand = 20 * time.Millisecond
)

// A workload returns work of the given size for a server. Its After checks what Run did.
type workload func(b *testing.B, server *harness.Redis, size int) harness.Contender

// BenchmarkScaling does each kind of large work at two sizes, one ten times the other. It reports how many times the
// CPU time of this process and of Redis grew, and the longest command at either size, and fails if one is over its limit.
// CPU time is a median over the rounds. The longest command is that of the best round, because Redis measures elapsed
// time, and a busy machine can make a fast command slow but not a slow one fast.
func BenchmarkScaling(b *testing.B) {
	exact, partitioned := exactKey[summary](), partitionedKey[summary]()
	for _, c := range []struct {
		name string
		size int
		work workload
	}{
		{"work=batch/key=exact", 10_000, coldBatch(exact)},
		{"work=batch/key=partitioned", 10_000, coldBatch(partitioned)},
		{"work=refs/ref=entry", 1000, manyRefs(exact, queryOf, exact.Entry)},
		{"work=refs/ref=member", 1000, manyRefs(partitioned, queryOf, partitioned.Entry)},
		{"work=refs/ref=partition", 1000, manyRefs(partitioned, func(i int) query { return query{ArtistID: int64(i)} },
			func(q query) keys.Ref { return partitioned.Partition(q.ArtistID) })},
		{"work=refs/ref=match", 1000, manyRefs(matchableKey(), pageOf, matchPage)},
		{"work=refs/ref=partition-loading", 1000, refsBesideLoads},
		{"work=nested", 200, nestedLoaders}, // a chain that takes seconds also renews each lease, which grows with its time
		{"work=families", 50, allFamilies},
		{"work=match", 25_000, oneMatch},
	} {
		b.Run(c.name, func(b *testing.B) {
			const rounds = 5
			measureSmall, measureLarge := prepareWork(b, c.work, c.size), prepareWork(b, c.work, 10*c.size)
			var process, redis, longest, largeProcess, largeRedis []float64
			for range rounds {
				small, large := measureSmall(), measureLarge()
				process = append(process, float64(large.process)/float64(small.process))
				redis = append(redis, float64(large.redis)/float64(small.redis))
				longest = append(longest, millis(max(small.longest, large.longest)))
				largeProcess, largeRedis = append(largeProcess, millis(large.process)), append(largeRedis, millis(large.redis))
			}
			median := func(values []float64) float64 { return slices.Sorted(slices.Values(values))[rounds/2] }
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(process), "x-process-cpu")
			b.ReportMetric(median(redis), "x-redis-cpu")
			b.ReportMetric(slices.Min(longest), "longest-ms")
			b.ReportMetric(median(largeProcess), "large-process-ms")
			b.ReportMetric(median(largeRedis), "large-redis-ms")
			if max(median(process), median(redis)) > maxGrowth || slices.Min(longest) > millis(maxCommand) {
				b.Errorf("CPU time grew %.1f times here and %.1f times in Redis, and a command took %.1f ms; the limits are %d times and %v",
					median(process), median(redis), slices.Min(longest), maxGrowth, maxCommand)
			}
		})
	}
}

func millis(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// workCost is the CPU time of some work, and its longest command.
type workCost struct{ process, redis, longest time.Duration }

// prepareWork returns a function that measures one round.
func prepareWork(b *testing.B, work workload, size int) func() workCost {
	server := harness.StartRedis(b)
	c := work(b, server, size)
	return func() workCost {
		if c.Before != nil {
			c.Before()
		}
		defer c.After()
		runtime.GC() // the preparation's garbage is not the work's cost
		server.LongestCommand()
		redis, process := server.CPU(), processCPU(b)
		c.Run(1)
		return workCost{processCPU(b) - process, server.CPU() - redis, server.LongestCommand()}
	}
}

func processCPU(b *testing.B) time.Duration {
	var usage syscall.Rusage
	check(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// batchReader returns a function that reads, in one call, the entries that queryAt gives for a range of numbers.
func batchReader(b *testing.B, in *instance, key keys.Key[query, summary], queryAt func(int) query) func(from, to int) {
	family, err := decorate.Define(in.Cache, key)
	check(b, err)
	get := decorate.WrapBatch(family, func(ctx context.Context, queries []query) (map[query]summary, error) {
		in.loads.Add(int64(len(queries)))
		results := make(map[query]summary, len(queries))
		for _, q := range queries {
			results[q], _ = loadSummary(ctx, q)
		}
		return results, nil
	})
	return func(from, to int) {
		queries := make([]query, 0, to-from)
		for i := from; i < to; i++ {
			queries = append(queries, queryAt(i))
		}
		check(b, errorOf(get(b.Context(), queries)))
	}
}

// expectLoads reads the first n entries, of which want must be loaded.
func expectLoads(b *testing.B, in *instance, read func(from, to int), n, want int) {
	defer expectGrowth(b, "loads", &in.loads, want)()
	for from := 0; from < n; from += 1000 {
		read(from, min(from+1000, n))
	}
}

// coldBatch is one batch in which every entry is loaded and stored.
func coldBatch(key keys.Key[query, summary]) workload {
	return func(b *testing.B, server *harness.Redis, size int) harness.Contender {
		var in *instance
		var read func(from, to int)
		return harness.Contender{
			Before: func() {
				in = newInstance(b, server.Addr(), decorate.LocalSize(2*size))
				read = batchReader(b, in, key, queryOf)
				read(1<<20, 1<<20+1) // which connects, and makes the generation
			},
			Run: func(int) { read(0, size) },
			After: func() {
				other := newInstance(b, server.Addr(), decorate.LocalSize(0))
				expectLoads(b, other, batchReader(b, other, key, queryOf), size, 0)
				check(b, errors.Join(in.Close(), other.Close()))
				server.Flush()
			},
		}
	}
}

// manyRefs is one Invalidate with a ref for each cached entry.
func manyRefs(key keys.Key[query, summary], queryAt func(int) query, refOf func(query) keys.Ref) workload {
	return func(b *testing.B, server *harness.Redis, size int) harness.Contender {
		in := newInstance(b, server.Addr(), decorate.LocalSize(2*size))
		read := batchReader(b, in, key, queryAt)
		load := func() { expectLoads(b, in, read, size, size) }
		load()
		refs := make([]keys.Ref, size)
		for i := range refs {
			refs[i] = refOf(queryAt(i))
		}
		return harness.Contender{Run: func(int) { check(b, in.Invalidate(b.Context(), refs...)) }, After: load}
	}
}

// refsBesideLoads is one Invalidate with a ref for each partition, while an entry of each is being loaded.
func refsBesideLoads(b *testing.B, server *harness.Redis, size int) harness.Contender {
	in, key := newInstance(b, server.Addr()), partitionedKey[summary]()
	family, err := decorate.Define(in.Cache, key)
	check(b, err)
	queries, refs := make([]query, size), make([]keys.Ref, size)
	for i := range size {
		queries[i], refs[i] = query{ArtistID: int64(i)}, key.Partition(int64(i))
	}
	loading, ended := make(chan struct{}), make(chan error)
	get := decorate.WrapBatch(family, func(context.Context, []query) (map[query]summary, error) {
		loading <- struct{}{}
		<-loading
		return map[query]summary{}, nil
	})
	return harness.Contender{
		Before: func() {
			go func() { ended <- errorOf(get(b.Context(), queries)) }()
			<-loading
		},
		Run: func(int) { check(b, in.Invalidate(b.Context(), refs...)) },
		After: func() {
			loading <- struct{}{}
			check(b, <-ended)
		},
	}
}

// nestedLoaders is one call whose loader asks for another entry, and so on, under a limit on loads.
func nestedLoaders(b *testing.B, server *harness.Redis, size int) harness.Contender {
	var in *instance
	var depth decorate.Func[int, int]
	load := func(ctx context.Context, n int) (int, error) {
		in.loads.Add(1)
		if n == 1 {
			return 1, nil
		}
		below, err := depth(ctx, n-1)
		return below + 1, err
	}
	return harness.Contender{
		Before: func() {
			in = newInstance(b, server.Addr(), decorate.MaxConcurrentLoads(8))
			depth = decorate.Wrap(in.Cache, keys.Exact[int, int]("depth"), load)
		},
		Run: func(int) {
			defer expectGrowth(b, "loads", &in.loads, size)()
			check(b, errorOf(depth(b.Context(), size)))
		},
		After: func() {
			check(b, in.Close())
			server.Flush()
		},
	}
}

func pageOf(i int) query { return query{ArtistID: 7, Page: i, Locale: "en-GB"} }

func matchableKey() keys.PartitionedKey[query, summary, int64] {
	return keys.Partitioned[query, summary]("song", keys.Part[int64]("ArtistID"), keys.Matchable[int]("Page"))
}

func matchPage(q query) keys.Ref {
	return matchableKey().Matching(q.ArtistID, keys.Matchable[int]("Page").Is(q.Page))
}

// oneMatch removes one entry of a partition by a match.
func oneMatch(b *testing.B, server *harness.Redis, size int) harness.Contender {
	in := newInstance(b, server.Addr(), decorate.LocalSize(0)) // so that the check reads Redis
	read := batchReader(b, in, matchableKey(), pageOf)
	expectLoads(b, in, read, size, size)
	return harness.Contender{
		Run:   func(int) { check(b, in.Invalidate(b.Context(), matchPage(pageOf(1)))) },
		After: func() { expectLoads(b, in, read, 1000, 1) },
	}
}

// allFamilies is InvalidateAll, and the sweep that follows it, since the entries have no TTL.
func allFamilies(b *testing.B, server *harness.Redis, size int) harness.Contender {
	const entries = 100
	var in *instance
	return harness.Contender{
		Before: func() {
			in = newInstance(b, server.Addr(), decorate.NoExpiry())
			for i := range size {
				expectLoads(b, in, batchReader(b, in, keys.Exact[query, summary](fmt.Sprint("song", i)), queryOf), entries, entries)
			}
		},
		Run: func(int) {
			check(b, in.InvalidateAll(b.Context()))
			check(b, in.Shutdown(b.Context())) // which waits for the sweep
		},
		After: func() {
			left, err := server.Do("DBSIZE").AsInt64()
			check(b, err)
			if int(left) > size {
				b.Fatalf("%d keys are left, and only %d are generations", left, size)
			}
			server.Flush()
		},
	}
}
