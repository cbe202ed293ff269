package decorate_test

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"weak"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// holds loads n entries, lets eviction finish, and checks how many are left. It needs a synctest bubble.
func holds[R any](t *testing.T, f *counted[int, R], n, least, most int) {
	t.Helper()
	for i := range n {
		f.loads(i)
	}
	time.Sleep(time.Minute)
	synctest.Wait()
	held := 0
	for i := range n {
		_, found, err := f.Peek(t.Context(), i)
		if succeed(t, err); found {
			held++
		}
	}
	if held < least || held > most {
		t.Fatalf("memory holds %d entries; want %d to %d", held, least, most)
	}
}

func TestMemoryIsBoundedByCount(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newEnv(t, memoryOnly, stringPlan).open()
		holds(t, counting(t, define(p, intKey, decorate.LocalSize(50)), identity), 500, 40, 50)
		holds(t, counting(t, define(p, keys.Exact[int, int]("default")), identity), 10_500, 9000, 10_000)
	})
}

func TestMemoryIsBoundedByWeight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newEnv(t, memoryOnly, stringPlan).open(decorate.LocalWeight(20_000))
		family := func(name string) *decorate.Family[int, string] { return define(p, keys.Exact[int, string](name)) }
		text := func(int) string { return strings.Repeat("x", 1000) }
		holds(t, counting(t, family("estimated"), text), 100, 10, 20)
		holds(t, counting(t, family("weighed").WeighBy(func(string) int { return 400 }), text), 100, 40, 50)
		holds(t, counting(t, family("too-heavy").WeighBy(func(string) int { return 20_001 }), text), 3, 0, 0)

		weightless := define(p, intKey, decorate.LocalWeight(10)).WeighBy(func(int) int { return -1 })
		holds(t, counting(t, weightless, identity), 100, 5, 10)
	})
}

func TestEvictedEntryComesBackFromRedis(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	f := counting(t, define(e.open(), intKey, decorate.LocalSize(2)), identity)
	for i := range 30 {
		f.loads(i)
	}
	for i := range 30 {
		equal(t, "the result", f.hits(i), i)
	}
}

func TestInvalidatedAndExpiredValuesAreFreedWithoutAnotherCall(t *testing.T) {
	key := keys.Partitioned[arg, *[64]byte]("blob", group, locale)
	for name, end := range map[string]func(*process){
		"match":     func(p *process) { p.invalidate(key.Matching(1, locale.Is("he"))) },
		"partition": func(p *process) { p.invalidate(key.Partition(1)) },
		"family":    func(p *process) { p.invalidate(key.All()) },
		"expiry":    func(p *process) { p.env.clock.advance(2 * ttl) },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := newEnv(t, memoryOnly, stringPlan).open(decorate.Shared())
				var blobs []weak.Pointer[[64]byte]
				f := counting(t, define(p, key), func(arg) *[64]byte { return new([64]byte) })
				for id := range int64(100) {
					blobs = append(blobs, weak.Make(f.loads(arg{Group: 1, ID: id, Locale: "he"})))
				}
				end(p)
				time.Sleep(time.Minute)
				synctest.Wait()
				runtime.GC()
				equal(t, "values that are still held", len(slices.DeleteFunc(blobs, func(w weak.Pointer[[64]byte]) bool { return w.Value() == nil })), 0)
				runtime.KeepAlive(f)
			})
		})
	}
}

func TestShortLivedPartitionsLeaveNothingOnTheHeap(t *testing.T) {
	partitions := int64(100_000)
	if raceDetector {
		partitions = 20_000
	}
	heap := func() int64 {
		time.Sleep(time.Minute)
		synctest.Wait()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t, memoryOnly, hashPlan)
		p := e.start(decorate.LocalSize(1000))
		churn := func(from, to int64) {
			// A third each is invalidated by partition, invalidated by entry, and evicted or expired.
			for g := from; g < to; g++ {
				_, err := p.get(arg{Group: g})
				succeed(t, err)
				switch g % 3 {
				case 0:
					p.invalidate(hashKey.Partition(g))
				case 1:
					p.invalidate(hashKey.Entry(arg{Group: g}))
				}
			}
			e.clock.advance(2 * ttl)
		}
		churn(-5000, 0) // grows the tables
		before := heap()
		churn(0, partitions)
		if grown := heap() - before; grown > 256<<10 {
			t.Fatalf("the heap has grown by %d bytes", grown)
		}
	})
}

func TestPartitionsThatAreInvalidatedOrNeverFilledLeaveNothingInRedis(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start(decorate.NoExpiry())
		for _, r := range e.reaches {
			p.loads(x, v1)
			p.invalidate(r.ref)
			succeed(t, p.backend.Drain(t.Context()))
			equal(t, "keys after invalidating the "+r.name, strings.Join(e.stored(), " "), "")
		}
		e.source.fail()
		_, err := p.get(x)
		failWith(t, err, errSource)
		equal(t, "keys after a failed load", strings.Join(e.stored(), " "), "")
	}, redisOnly)
}
