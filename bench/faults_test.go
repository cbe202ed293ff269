package bench

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// BenchmarkOpenBreaker times a miss while Redis is dead and known to be, against one without a backend.
func BenchmarkOpenBreaker(b *testing.B) {
	for name, key := range map[string]keys.Key[query, summary]{"exact": exactKey[summary](), "partitioned": partitionedKey[summary]()} {
		b.Run("key="+name, func(b *testing.B) {
			server := harness.StartRedis(b)
			cutOff := newInstance(b, server.Addr())
			subject := misses(b, "cachewrap", cutOff, key)
			server.Stop()
			redistest.Eventually(b, "the breaker is open", func() bool {
				err := cutOff.Invalidate(b.Context(), keys.Exact[int, int]("other").All())
				return err != nil && strings.Contains(err.Error(), "cannot be reached")
			})
			// That invalidation stays pending, as some would in any outage, and each miss has to look for it.
			defer func() {
				if err := cutOff.Close(); !errors.Is(err, decorate.ErrPending) {
					b.Errorf("Close gave %v; want ErrPending", err)
				}
			}()
			harness.Compare(b, harness.Schedule{Rounds: 200, Ops: 1000}, subject, misses(b, "memory", newInstance(b, ""), key))
		})
	}
}

// misses reads entries that nobody has seen.
func misses(b *testing.B, name string, in *instance, key keys.Key[query, summary]) harness.Contender {
	get, next := wrap(in, key, loadSummary), 0
	run := func(n int) {
		defer expectGrowth(b, "loads", &in.loads, n)()
		for end := next + n; next < end; next++ {
			check(b, errorOf(get(context.Background(), queryOf(next))))
		}
	}
	run(1)
	return harness.Contender{Name: name, Run: run}
}
