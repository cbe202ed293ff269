package bench

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
)

// BenchmarkHeap weighs an entry in memory, with its key and value.
func BenchmarkHeap(b *testing.B) {
	benchmarkHeap(b, "flat", loadSummary)
	benchmarkHeap(b, "song", loadOwnSong)
}

// loadOwnSong shares no text between songs, as rows from a database would not.
func loadOwnSong(context.Context, query) (song, error) {
	s := newSong()
	s.Title, s.Album, s.URL = strings.Clone(s.Title), strings.Clone(s.Album), strings.Clone(s.URL)
	for i, tag := range s.Tags {
		s.Tags[i] = strings.Clone(tag)
	}
	return s, nil
}

func benchmarkHeap[R any](b *testing.B, result string, load decorate.Func[query, R]) {
	for _, entries := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprintf("result=%s/entries=%d", result, entries), func(b *testing.B) {
			own := heapPerEntry(b, peer[R]{"cachewrap", cachewrapLibrary[R]}, load, entries)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(own, "B/entry")
			for _, p := range []peer[R]{
				{"otter", otterByStringLibrary[R]},
				{"theine", theineLibrary[R]},
				{"sturdyc", sturdycLibrary[R]},
				{"go-redis-cache", goRedisLibrary[R]},
			} {
				theirs := heapPerEntry(b, p, load, entries)
				b.ReportMetric(theirs, p.name+"-B/entry")
				b.ReportMetric(own/theirs, "x-"+p.name)
			}
		})
	}
}

func heapPerEntry[R any](tb testing.TB, p peer[R], load decorate.Func[query, R], entries int) float64 {
	s := &scope{TB: tb}
	defer s.end()
	var loads atomic.Int64
	ctx, before := context.Background(), liveHeap()
	// The room to spare keeps a sharded cache from evicting.
	l := p.open(s, setup[R]{size: entries + entries/4, load: counted(&loads, load)})
	for i := range entries {
		check(tb, errorOf(l.get(ctx, requestOf(i))))
	}
	after := liveHeap()
	defer expectGrowth(tb, "entries missing from "+p.name, &loads, 0)()
	for i := 0; i < entries; i += 97 {
		check(tb, errorOf(l.get(ctx, requestOf(i))))
	}
	return (after - before) / float64(entries)
}

// liveHeap collects until the heap stops shrinking: pools, cleanups and ending goroutines each take a cycle.
func liveHeap() float64 {
	var stats runtime.MemStats
	for last := uint64(0); ; last = stats.HeapAlloc {
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		if last != 0 && stats.HeapAlloc+64<<10 > last {
			return float64(stats.HeapAlloc)
		}
	}
}

// A scope runs its cleanups before the benchmark ends, so that one cache is gone when the next is weighed.
type scope struct {
	testing.TB
	cleanups []func()
}

func (s *scope) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }

func (s *scope) end() {
	for _, f := range slices.Backward(s.cleanups) {
		f()
	}
	s.cleanups = nil
}
