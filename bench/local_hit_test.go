package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/maypok86/otter/v2"
	"github.com/vmihailenco/msgpack/v5"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// hotKeys is how many entries the hits cycle through.
const hotKeys = 1024

func BenchmarkLocalHit(b *testing.B) {
	benchmarkLocalHit(b, "key=exact/result=flat", exactKey[summary](), loadSummary)
	benchmarkLocalHit(b, "key=exact/result=shared", exactKey[song](), loadSong, decorate.Shared())
	benchmarkLocalHit(b, "key=partitioned/result=flat", partitionedKey[summary](), loadSummary)
}

func benchmarkLocalHit[R any](b *testing.B, name string, key keys.Key[query, R], load decorate.Func[query, R], opts ...decorate.FamilyOption) {
	for _, cpus := range []int{1, 2} {
		b.Run(fmt.Sprintf("%s/cpus=%d", name, cpus), func(b *testing.B) {
			harness.Compare(b, harness.Schedule{Rounds: 200, Ops: 20 * hotKeys, CPUs: cpus},
				cachewrapHits(b, key, load, opts...), otterHits(b, load),
				peerHits(b, peer[R]{"theine", theineLibrary[R]}, load),
				peerHits(b, peer[R]{"sturdyc", sturdycLibrary[R]}, load))
		})
	}
}

func BenchmarkCopiedHit(b *testing.B) {
	b.Run("cpus=1", func(b *testing.B) {
		harness.Compare(b, harness.Schedule{Rounds: 100, Ops: 4 * hotKeys, CPUs: 1},
			cachewrapHits(b, exactKey[song](), loadSong),
			asideHits(b, "aside-json", codec{json.Marshal, json.Unmarshal}),
			asideHits(b, "aside-msgpack", codec{msgpack.Marshal, msgpack.Unmarshal}),
			peerHits(b, peer[song]{"go-redis-cache", goRedisLibrary[song]}, loadSong),
			doCacheHits(b))
	})
}

func TestLocalHitAllocatesOnlyItsCopy(t *testing.T) {
	for name, tc := range map[string]struct {
		hits harness.Contender
		want float64
	}{
		"flat":        {cachewrapHits(t, exactKey[summary](), loadSummary), 0},
		"partitioned": {cachewrapHits(t, partitionedKey[summary](), loadSummary), 0},
		"shared":      {cachewrapHits(t, exactKey[song](), loadSong, decorate.Shared()), 0},
		"copied":      {cachewrapHits(t, exactKey[song](), loadSong), 1},
	} {
		if got := testing.AllocsPerRun(1000, func() { tc.hits.Run(1) }); got != tc.want {
			t.Errorf("%s: %v allocations, want %v", name, got, tc.want)
		}
	}
}

func TestSongIsAbout250Bytes(t *testing.T) {
	if data, err := json.Marshal(newSong()); err != nil || len(data) < 240 || len(data) > 260 {
		t.Errorf("got %d bytes, %v", len(data), err)
	}
}

func hotQueries() *[hotKeys]query {
	var queries [hotKeys]query
	for i := range queries {
		queries[i] = queryOf(i)
	}
	return &queries
}

func cachewrapHits[R any](tb testing.TB, key keys.Key[query, R], load decorate.Func[query, R], opts ...decorate.FamilyOption) harness.Contender {
	in := newInstance(tb, harness.StartRedis(tb).Addr())
	ctx, get, queries := context.Background(), wrap(in, key, load, opts...), hotQueries()
	run := func(n int) {
		for i := range n {
			if _, err := get(ctx, queries[i%hotKeys]); err != nil {
				tb.Error(err)
			}
		}
	}
	run(hotKeys)
	return harness.Contender{Name: "cachewrap", Run: run, After: expectGrowth(tb, "reads of Redis", &in.reads, 0)}
}

// otterHits has the size bound and the expiry that cachewrap's memory layer has.
func otterHits[R any](tb testing.TB, load decorate.Func[query, R]) harness.Contender {
	cache, err := otter.New(&otter.Options[query, R]{MaximumSize: 10_000, ExpiryCalculator: otter.ExpiryWriting[query, R](ttl)})
	check(tb, err)
	tb.Cleanup(func() { cache.StopAllGoroutines() })
	ctx, queries := context.Background(), hotQueries()
	var loader otter.Loader[query, R] = otter.LoaderFunc[query, R](load)
	run := func(n int) {
		for i := range n {
			if _, err := cache.Get(ctx, queries[i%hotKeys], loader); err != nil {
				tb.Error(err)
			}
		}
	}
	run(hotKeys)
	return harness.Contender{Name: "otter", Run: run}
}

// asideHits is given its keys ready made, while cachewrap encodes a struct on each call.
func asideHits(tb testing.TB, name string, c codec) harness.Contender {
	server := harness.StartRedis(tb)
	a := newAside(tb, server.Addr(), c, true)
	var names [hotKeys]string
	for i, q := range hotQueries() {
		names[i] = q.String()
	}
	run := func(n int) {
		for i := range n {
			if err := a.get(names[i%hotKeys]); err != nil {
				tb.Error(err)
			}
		}
	}
	// A fill does not enter its client-side cache; a later read does.
	redistest.Eventually(tb, "rueidisaside answers from memory", func() bool {
		before := server.Info("keyspace_hits")
		run(hotKeys)
		return a.loads.Load() == hotKeys && server.Info("keyspace_hits") == before
	})
	return harness.Contender{Name: name, Run: run}
}

func peerHits[R any](tb testing.TB, p peer[R], load decorate.Func[query, R]) harness.Contender {
	var loads atomic.Int64
	run := hotReads(tb, p.open(tb, setup[R]{size: localSize, load: counted(&loads, load)}))
	run(hotKeys)
	return harness.Contender{Name: p.name, Run: run, After: expectGrowth(tb, "loads", &loads, 0)}
}

func doCacheHits(tb testing.TB) harness.Contender {
	server := harness.StartRedis(tb)
	run := hotReads(tb, doCacheLibrary(tb, setup[song]{addr: server.Addr(), load: loadSong}))
	run(hotKeys)
	redistest.Eventually(tb, "DoCache answers from memory", func() bool {
		before := server.Info("keyspace_hits")
		run(hotKeys)
		return before > 0 && server.Info("keyspace_hits") == before
	})
	return harness.Contender{Name: "docache", Run: run}
}

func hotReads[R any](tb testing.TB, l library[R]) func(n int) {
	ctx := context.Background()
	var requests [hotKeys]request
	for i := range requests {
		requests[i] = requestOf(i)
	}
	return func(n int) {
		for i := range n {
			if _, err := l.get(ctx, requests[i%hotKeys]); err != nil {
				tb.Error(err)
			}
		}
	}
}
