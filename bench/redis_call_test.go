package bench

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// An opener connects a new client to the Redis at addr. get reads the i-th entry.
type opener func(tb testing.TB, addr string) (get func(i int) error, loads *atomic.Int64)

// A redisCase is a way to use cachewrap, and rueidisaside set up likewise. That has only plain keys.
type redisCase struct {
	name             string
	cachewrap, aside opener
}

func redisCases() []redisCase {
	loadBool := func(_ context.Context, q query) (bool, error) { return q.Page%2 == 0, nil }
	return []redisCase{
		{"plan=string/l1=on", openCachewrap(exactKey[song](), loadSong), openAside(true)},
		{"plan=string/l1=off", openCachewrap(exactKey[song](), loadSong, decorate.LocalSize(0)), openAside(false)},
		{"plan=hash/l1=on", openCachewrap(partitionedKey[song](), loadSong), openAside(true)},
		{"plan=membership/l1=on", openCachewrap(partitionedKey[bool](), loadBool), openAside(true)},
	}
}

func BenchmarkRedisHit(b *testing.B) { benchmarkRedisCalls(b, true) }
func BenchmarkColdMiss(b *testing.B) { benchmarkRedisCalls(b, false) }

func benchmarkRedisCalls(b *testing.B, hit bool) {
	for _, c := range redisCases() {
		b.Run(c.name, func(b *testing.B) {
			s, addr := harness.Schedule{Rounds: 50, Ops: 100}, harness.StartRedis(b).Addr()
			harness.Compare(b, s,
				firstReads(b, "cachewrap", c.cachewrap, addr, addr, hit, s.Ops, 1),
				firstReads(b, "aside", c.aside, addr, addr, hit, s.Ops, 1))
			// Counted apart, since the tap would add to the times.
			b.ReportMetric(roundTrips(b, c.cachewrap, hit), "trips/op")
			b.ReportMetric(roundTrips(b, c.aside, hit), "aside-trips/op")
		})
	}
}

func TestRedisHitTakesOneRoundTripAndColdMissTwo(t *testing.T) {
	const background = 0.05 // such as the look for unfinished sweeps, soon after connecting
	for _, c := range redisCases() {
		t.Run(c.name, func(t *testing.T) {
			for hit, want := range map[bool]float64{true: 1, false: 2} {
				if got := roundTrips(t, c.cachewrap, hit); got < want-background || got > want+background {
					t.Errorf("hit is %v: %v round trips, want %v", hit, got, want)
				}
			}
		})
	}
}

// roundTrips returns the mean for a call.
func roundTrips(tb testing.TB, open opener, hit bool) float64 {
	const calls = 200
	addr := harness.StartRedis(tb).Addr()
	tap := harness.NewTap(tb, addr)
	c := firstReads(tb, "", open, addr, tap.Addr(), hit, calls, 1)
	c.Before()
	defer c.After()
	return float64(tap.RoundTrips(func() { c.Run(calls) })) / calls
}

// firstReads reads, in each turn, ops entries that its client has never seen. If hit is set, another client
// has loaded them into Redis. The callers divide the entries among them.
func firstReads(tb testing.TB, name string, open opener, writerAddr, readerAddr string, hit bool, ops, callers int) harness.Contender {
	write, _ := open(tb, writerAddr)
	read, loads := open(tb, readerAddr)
	const warmUp = 50 // calls that open the connections and load the scripts
	fill(tb, warmUp, read)
	next, wantLoads := warmUp, ops
	if hit {
		wantLoads = 0
	}
	var verify func()
	return harness.Contender{
		Name: name,
		Before: func() {
			if hit {
				fill(tb, ops, func(i int) error { return write(next + i) })
			}
			verify = expectGrowth(tb, "loads", loads, wantLoads)
		},
		Run: func(n int) {
			if callers > 1 {
				fillFrom(tb, callers, n, func(i int) error { return read(next + i) })
				next += n
				return
			}
			for end := next + n; next < end; next++ {
				check(tb, read(next))
			}
		},
		After: func() { verify() },
	}
}

func openCachewrap[R any](key keys.Key[query, R], load decorate.Func[query, R], opts ...decorate.FamilyOption) opener {
	return func(tb testing.TB, addr string) (func(int) error, *atomic.Int64) {
		in := newInstance(tb, addr)
		get := wrap(in, key, load, opts...)
		return func(i int) error { return errorOf(get(context.Background(), queryOf(i))) }, &in.loads
	}
}

func openAside(local bool) opener {
	return func(tb testing.TB, addr string) (func(int) error, *atomic.Int64) {
		a := newAside(tb, addr, codec{msgpack.Marshal, msgpack.Unmarshal}, local)
		return func(i int) error { return a.get(queryOf(i).String()) }, &a.loads
	}
}
