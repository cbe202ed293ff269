package bench

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"testing"

	"github.com/maypok86/otter/v2"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

type (
	intPair    struct{ Tenant, ID int64 }
	stringPair struct{ Tenant, ID string }
)

// BenchmarkWideHit is a hit in memory for each kind of argument, over working sets that do and do not fit the
// processor's caches. A partitioned key needs a struct, so there the integer or the string has a tenant beside it.
func BenchmarkWideHit(b *testing.B) {
	userName := func(i int) string { return fmt.Sprintf("user:%010d", i) }
	wideHits(b, "arg=int/key=exact", keys.Exact[int64, summary]("song"), func(i int) int64 { return int64(i) })
	wideHits(b, "arg=string/key=exact", keys.Exact[string, summary]("song"), userName)
	wideHits(b, "arg=url/key=exact", keys.Exact[string, summary]("song"), func(i int) string {
		return fmt.Sprintf("https://example.com/artists/%010d/songs?order=plays&page=%02d", i/100, i%100)
	})
	wideHits(b, "arg=struct/key=exact", exactKey[summary](), queryOf)
	wideHits(b, "arg=int/key=partitioned", keys.Partitioned[intPair, summary]("song", keys.Part[int64]("Tenant")),
		func(i int) intPair { return intPair{int64(i / 100), int64(i)} })
	wideHits(b, "arg=string/key=partitioned", keys.Partitioned[stringPair, summary]("song", keys.Part[string]("Tenant")),
		func(i int) stringPair { return stringPair{fmt.Sprint("tenant-", i/100), userName(i)} })
	wideHits(b, "arg=struct/key=partitioned", partitionedKey[summary](), queryOf)
}

func wideHits[A comparable](b *testing.B, name string, key keys.Key[A, summary], argOf func(int) A) {
	for _, entries := range []int{hotKeys, 100_000, 1_000_000} {
		b.Run(fmt.Sprintf("%s/entries=%d", name, entries), func(b *testing.B) {
			args := make([]A, entries)
			for i := range args {
				args[i] = argOf(i)
			}
			ours, theirs := filledCaches(b, key, args)
			for _, order := range []string{"even", "zipf"} {
				reads := inOrder(order, args)
				for _, depth := range []int{0, 8} {
					for _, cpus := range []int{1, 2} {
						b.Run(fmt.Sprintf("order=%s/context=%d/cpus=%d", order, depth, cpus), func(b *testing.B) {
							ctx := contextOfDepth(depth)
							harness.Compare(b, harness.Schedule{Rounds: 21, Ops: wideTurn, CPUs: cpus},
								inTurns(ctx, "cachewrap", reads, ours), inTurns(ctx, "otter", reads, theirs))
						})
					}
				}
			}
		})
	}
}

// wideTurn is how many reads a worker makes in a turn, and wideReads after how many they repeat.
const wideTurn, wideReads = 1 << 15, 1 << 21

// filledCaches returns functions that read cachewrap and otter. The benchmark fails if either loads again.
func filledCaches[A comparable](b *testing.B, key keys.Key[A, summary], args []A) (ours, theirs func(context.Context, []A)) {
	var loads atomic.Int64
	load := func(context.Context, A) (summary, error) {
		return summary{ID: loads.Add(1), Title: "The Long Way Round"}, nil
	}
	size := len(args) + len(args)/4
	get := decorate.Wrap(newInstance(b, "").Cache, key, load, decorate.LocalSize(size))
	ours = func(ctx context.Context, args []A) {
		for _, a := range args {
			if _, err := get(ctx, a); err != nil {
				b.Error(err)
			}
		}
	}

	cache, err := otter.New(&otter.Options[A, summary]{MaximumSize: size, ExpiryCalculator: otter.ExpiryWriting[A, summary](ttl)})
	check(b, err)
	b.Cleanup(func() { cache.StopAllGoroutines() })
	var loader otter.Loader[A, summary] = otter.LoaderFunc[A, summary](load)
	theirs = func(ctx context.Context, args []A) {
		for _, a := range args {
			if _, err := cache.Get(ctx, a, loader); err != nil {
				b.Error(err)
			}
		}
	}

	ours(b.Context(), args)
	theirs(b.Context(), args)
	b.Cleanup(expectGrowth(b, "loads", &loads, 0))
	return ours, theirs
}

// inOrder draws from args. The popular ones of a Zipf order are spread over them.
func inOrder[A any](order string, args []A) []A {
	random := rand.New(rand.NewPCG(1, 2))
	next := func() uint64 { return random.Uint64N(uint64(len(args))) }
	if order == "zipf" {
		next = rand.NewZipf(random, 1.01, 1, uint64(len(args)-1)).Uint64
	}
	ranks, reads := random.Perm(len(args)), make([]A, wideReads)
	for i := range reads {
		reads[i] = args[ranks[next()]]
	}
	return reads
}

// inTurns gives each worker in each turn the next part of reads.
func inTurns[A any](ctx context.Context, name string, reads []A, read func(context.Context, []A)) harness.Contender {
	var turns atomic.Int64
	return harness.Contender{Name: name, Run: func(n int) {
		from := int(turns.Add(1)) * wideTurn % wideReads
		read(ctx, reads[from:from+n])
	}}
}

func contextOfDepth(values int) context.Context {
	type key int
	ctx := context.Background()
	for i := range values {
		ctx = context.WithValue(ctx, key(i), i)
	}
	return ctx
}
