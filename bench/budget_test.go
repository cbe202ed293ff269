package bench

import (
	"context"
	"fmt"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// BenchmarkBudget has 60 families load several times what their budget holds, and weighs the whole Cache.
func BenchmarkBudget(b *testing.B) {
	benchmarkBudget(b, "flat", 20_000, loadSummary)
	benchmarkBudget(b, "song", 10_000, loadOwnSong)
	benchmarkBudget(b, "map", 5000, func(_ context.Context, q query) (map[string]string, error) {
		return map[string]string{q.String(): q.String()}, nil
	})
	benchmarkBudget(b, "page", 1000, func(_ context.Context, q query) ([]byte, error) { return make([]byte, 100*(q.Page+1)), nil })
}

func benchmarkBudget[R any](b *testing.B, result string, entries int, load decorate.Func[query, R]) {
	const families, budget = 60, 64 << 20
	b.Run("result="+result, func(b *testing.B) {
		before := liveHeap()
		in := newInstance(b, "", decorate.WithLocalBudget(budget))
		var gets []decorate.Func[query, R]
		for i := range families / 2 {
			gets = append(gets,
				wrap(in, keys.Exact[query, R](fmt.Sprint("exact", i)), load),
				wrap(in, keys.Partitioned[query, R](fmt.Sprint("partitioned", i), keys.Part[int64]("ArtistID")), load))
		}
		for i := range entries {
			for _, get := range gets {
				check(b, errorOf(get(context.Background(), queryOf(i))))
			}
		}
		ratio := (liveHeap() - before) / budget
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(ratio, "x-budget")
		if ratio > 1.25 {
			b.Errorf("the live heap is %.2f times the budget", ratio)
		}
	})
}
