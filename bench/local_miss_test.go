package bench

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
)

// BenchmarkLocalMiss loads new keys into a full cache without Redis, so each load also costs an eviction.
func BenchmarkLocalMiss(b *testing.B) {
	s := harness.Schedule{Rounds: 60, Ops: 5000}
	harness.Compare(b, s,
		localMisses(b, "cachewrap", cachewrapLibrary[summary], s.Ops),
		localMisses(b, "otter", otterLibrary[summary], s.Ops),
		localMisses(b, "theine", theineLibrary[summary], s.Ops),
		localMisses(b, "sturdyc", sturdycLibrary[summary], s.Ops),
		localMisses(b, "go-redis-cache", goRedisLibrary[summary], s.Ops))
}

func localMisses(b *testing.B, name string, open func(testing.TB, setup[summary]) library[summary], ops int) harness.Contender {
	var (
		loads  atomic.Int64
		verify func()
	)
	ctx, l := context.Background(), open(b, setup[summary]{size: localSize, load: counted(&loads, loadSummary)})
	next, requests := 0, make([]request, ops)
	for ; next < 2*localSize; next++ {
		check(b, errorOf(l.get(ctx, requestOf(next))))
	}
	return harness.Contender{
		Name: name,
		Before: func() {
			for i := range requests {
				requests[i] = requestOf(next + i)
			}
			next += ops
			verify = expectGrowth(b, "loads", &loads, ops)
		},
		Run: func(n int) {
			for _, r := range requests[:n] {
				check(b, errorOf(l.get(ctx, r)))
			}
		},
		After: func() { verify() },
	}
}
