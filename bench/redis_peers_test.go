package bench

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
)

// BenchmarkRedisThroughput has 64 goroutines read entries that are in Redis, each once.
func BenchmarkRedisThroughput(b *testing.B) {
	const callers = 64
	compareThroughRedis(b, harness.Schedule{Rounds: 15, Ops: 40 * callers}, true, callers)
}

// BenchmarkRedisFill has one caller load entries that are in no layer.
func BenchmarkRedisFill(b *testing.B) {
	compareThroughRedis(b, harness.Schedule{Rounds: 50, Ops: 100}, false, 1)
}

func compareThroughRedis(b *testing.B, s harness.Schedule, hit bool, callers int) {
	// A server each, since the peers would read each other's entries.
	reads := func(name string, open opener) harness.Contender {
		addr := harness.StartRedis(b).Addr()
		return firstReads(b, name, open, addr, addr, hit, s.Ops, callers)
	}
	harness.Compare(b, s,
		reads("cachewrap", openCachewrap(exactKey[song](), loadSong)),
		reads("aside", openAside(true)),
		reads("go-redis-cache", openLibrary(goRedisLibrary[song])),
		reads("docache", openLibrary(doCacheLibrary)),
		reads("plain", openLibrary(plainLibrary)))
}

func openLibrary(open func(testing.TB, setup[song]) library[song]) opener {
	return func(tb testing.TB, addr string) (func(int) error, *atomic.Int64) {
		loads := new(atomic.Int64)
		l := open(tb, setup[song]{addr, localSize, counted(loads, loadSong)})
		return func(i int) error { return errorOf(l.get(context.Background(), requestOf(i))) }, loads
	}
}
