package bench

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
)

const batchSize = 100

// BenchmarkBatch times a batch against the same entries read one by one.
func BenchmarkBatch(b *testing.B) {
	for _, hit := range []bool{true, false} {
		b.Run(fmt.Sprintf("hit=%v", hit), func(b *testing.B) {
			batched, single := harness.StartRedis(b).Addr(), harness.StartRedis(b).Addr()
			harness.Compare(b, harness.Schedule{Rounds: 50, Ops: 1},
				firstReads(b, "cachewrap", openBatches, batched, batched, hit, 1, 1),
				firstReads(b, "singles", openSingles, single, single, hit, 1, 1))
			b.ReportMetric(float64(batchTrips(b, hit)), "trips/op")
		})
	}
}

func TestBatchTakesOneRoundTripFromRedisAndTwoWhenAllMiss(t *testing.T) {
	for hit, want := range map[bool]int{true: 1, false: 2} {
		if got := batchTrips(t, hit); got != want {
			t.Errorf("hit is %v: %v round trips, want %v", hit, got, want)
		}
	}
}

// batchTrips returns the median for a batch, since background traffic goes by the clock and falls into some.
func batchTrips(tb testing.TB, hit bool) int {
	addr := harness.StartRedis(tb).Addr()
	tap := harness.NewTap(tb, addr)
	c := firstReads(tb, "", openBatches, addr, tap.Addr(), hit, 1, 1)
	trips := make([]int, 15)
	for i := range trips {
		c.Before()
		trips[i] = tap.RoundTrips(func() { c.Run(1) })
		c.After()
	}
	slices.Sort(trips)
	return trips[len(trips)/2]
}

// openBatches reads the i-th batch, and counts a call of the loader as one load.
func openBatches(tb testing.TB, addr string) (func(int) error, *atomic.Int64) {
	in := newInstance(tb, addr)
	family, err := decorate.Define(in.Cache, exactKey[song]())
	check(tb, err)
	get := decorate.WrapBatch(family, func(_ context.Context, queries []query) (map[query]song, error) {
		in.loads.Add(1)
		songs := make(map[query]song, len(queries))
		for _, q := range queries {
			songs[q] = newSong()
		}
		return songs, nil
	})
	return func(i int) error {
		queries := make([]query, batchSize)
		for j := range queries {
			queries[j] = queryOf(i*batchSize + j)
		}
		songs, err := get(context.Background(), queries)
		if err == nil && len(songs) != batchSize {
			return fmt.Errorf("%d songs, want %d", len(songs), batchSize)
		}
		return err
	}, &in.loads
}

// openSingles reads the entries of the i-th batch in turn, and counts one load if any of them loaded.
func openSingles(tb testing.TB, addr string) (func(int) error, *atomic.Int64) {
	get, loads := openCachewrap(exactKey[song](), loadSong)(tb, addr)
	batches := new(atomic.Int64)
	return func(i int) error {
		before := loads.Load()
		for j := range batchSize {
			if err := get(i*batchSize + j); err != nil {
				return err
			}
		}
		if loads.Load() != before {
			batches.Add(1)
		}
		return nil
	}, batches
}
