package bench

import (
	"context"
	"fmt"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

const perPartition = 200

type like struct{ UserID, SongID int64 }

func likeKey() keys.Key[like, bool] {
	return keys.Partitioned[like, bool]("likes", keys.Part[int64]("UserID"))
}

func BenchmarkMembershipMemory(b *testing.B) {
	for _, bits := range []int{32, 64} {
		b.Run(fmt.Sprint("id=int", bits), func(b *testing.B) {
			const partitions = 500
			sets := bytesPerLike(b, likeKey(), partitions, bits)
			plain := bytesPerLike(b, keys.Exact[like, bool]("likes"), partitions, bits)
			b.ReportMetric(0, "ns/op") // nothing is timed
			b.ReportMetric(sets, "B/entry")
			b.ReportMetric(plain, "exact-B/entry")
			b.ReportMetric(sets/plain, "x-exact")
		})
	}
}

func TestIntegerMembershipTakesAtMost16BytesAnEntry(t *testing.T) {
	if got := bytesPerLike(t, likeKey(), 50, 32); got > 16 {
		t.Errorf("got %.1f bytes", got)
	}
}

// bytesPerLike returns Redis's memory for each entry, half of them true. The song IDs need so many bits,
// which sets the width of an intset.
func bytesPerLike(tb testing.TB, key keys.Key[like, bool], partitions, bits int) float64 {
	server, entries := harness.StartRedis(tb), partitions*perPartition
	// The second instance shows that Redis holds every entry. Without L1, nothing is tracked.
	for _, wantLoads := range []int{entries, 0} {
		in := newInstance(tb, server.Addr(), decorate.LocalSize(0))
		get := wrap(in, key, func(_ context.Context, l like) (bool, error) { return l.SongID%2 == 0, nil })
		verify := expectGrowth(tb, "loads", &in.loads, wantLoads)
		fill(tb, entries, func(i int) error {
			return errorOf(get(tb.Context(), like{UserID: int64(i / perPartition), SongID: 1<<(bits-2) + 101*int64(i)}))
		})
		verify()
		check(tb, in.Close())
	}
	return float64(server.Flush()) / float64(entries)
}
