package bench

import (
	"bufio"
	"context"
	"encoding/binary"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/maypok86/otter/v2"
	"github.com/ulikunitz/xz"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

var traceFolder = flag.String("traces", "", "a folder of files named *.trace or *.trace.xz, with a big-endian 32-bit key for each request")

// A trace has the key of each request.
type trace []uint32

// BenchmarkTraces replays recorded requests.
func BenchmarkTraces(b *testing.B) {
	if *traceFolder == "" {
		b.Skip("name a folder of traces with -traces")
	}
	files, err := os.ReadDir(*traceFolder)
	check(b, err)
	files = slices.DeleteFunc(files, func(f os.DirEntry) bool { return !strings.HasSuffix(strings.TrimSuffix(f.Name(), ".xz"), ".trace") })
	if len(files) == 0 {
		b.Fatalf("%s has no file named *.trace or *.trace.xz", *traceFolder)
	}
	for _, f := range files {
		name, _, _ := strings.Cut(f.Name(), ".trace")
		b.Run("trace="+name, func(b *testing.B) { compareHitRatios(b, readTrace(b, filepath.Join(*traceFolder, f.Name()))) })
	}
}

// BenchmarkPatterns replays made-up requests, each kind of which defeats some well-known policy.
func BenchmarkPatterns(b *testing.B) {
	const requests, universe = 500_000, 50_000
	random := rand.New(rand.NewPCG(1, 2))
	popular := func(exponent float64) func() int {
		zipf := rand.NewZipf(random, exponent, 1, universe-1)
		return func() int { return int(zipf.Uint64()) }
	}
	zipf := popular(1.01)
	recent := func(i int) int { return universe + max(i/10-int(random.ExpFloat64()*500), 0) }
	for _, p := range []struct {
		name string
		key  func(i int) int
	}{
		{"zipf", func(int) int { return zipf() }},
		{"flat-zipf", func(int) int { u := random.Float64(); return int(u * u * u * universe) }},
		{"shifting", func(i int) int { return zipf() + i/(requests/5)*universe }},
		{"recent", recent},
		{"loop", func(i int) int { return i % universe }},
		{"scans", func(i int) int {
			if i%50_000 < 10_000 {
				return universe + i
			}
			return zipf()
		}},
		{"phases", func(i int) int {
			if i/(requests/4)%2 == 1 {
				return recent(i)
			}
			return zipf()
		}},
	} {
		t := make(trace, requests)
		for i := range t {
			t[i] = uint32(p.key(i))
		}
		b.Run("pattern="+p.name, func(b *testing.B) { compareHitRatios(b, t) })
	}
}

func readTrace(tb testing.TB, path string) trace {
	file, err := os.Open(path)
	check(tb, err)
	defer func() { check(tb, file.Close()) }()
	var r io.Reader = bufio.NewReader(file)
	if strings.HasSuffix(path, ".xz") {
		r, err = xz.NewReader(r)
		check(tb, err)
	}
	data, err := io.ReadAll(r)
	check(tb, err)
	if len(data) == 0 || len(data)%4 != 0 {
		tb.Fatalf("%s has %d bytes, which is not a list of 32-bit keys", path, len(data))
	}
	t := make(trace, len(data)/4)
	_, err = binary.Decode(data, binary.BigEndian, []uint32(t))
	check(tb, err)
	return t
}

// compareHitRatios gives the caches room for 1%, 5% and 20% of the trace's keys.
func compareHitRatios(b *testing.B, t trace) {
	distinct := len(slices.Compact(slices.Sorted(slices.Values(t))))
	for _, percent := range []int{1, 5, 20} {
		size := max(distinct*percent/100, 1)
		b.Run(fmt.Sprintf("size=%d", size), func(b *testing.B) {
			// Each cache hashes with a seed of its own, which moves its ratio, so a short trace is replayed several times.
			replays := min(1+1_000_000/len(t), 5)
			var ours, theirs float64
			for range replays {
				ours += t.hitPercentOfCachewrap(b, size) / float64(replays)
				theirs += t.hitPercentOfOtter(b, size) / float64(replays)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ours, "hit-%")
			b.ReportMetric(theirs, "otter-hit-%")
			if ours < theirs-1 {
				b.Errorf("%.2f%% of requests hit, and %.2f%% in otter; want them within 1 point", ours, theirs)
			}
		})
	}
}

func (t trace) hitPercentOfCachewrap(b *testing.B, size int) float64 {
	in := newInstance(b, "")
	get := wrap(in, keys.Exact[uint32, bool]("trace"), func(context.Context, uint32) (bool, error) { return true, nil }, decorate.LocalSize(size))
	for _, key := range t {
		check(b, errorOf(get(context.Background(), key)))
	}
	return 100 - 100*float64(in.loads.Load())/float64(len(t))
}

// hitPercentOfOtter has otter evict on the caller's goroutine. Left to its own, it holds more than its bound meanwhile.
func (t trace) hitPercentOfOtter(b *testing.B, size int) float64 {
	cache, err := otter.New(&otter.Options[uint32, bool]{MaximumSize: size, Executor: func(fn func()) { fn() }})
	check(b, err)
	defer cache.StopAllGoroutines()
	hits := 0
	for _, key := range t {
		if _, ok := cache.GetIfPresent(key); ok {
			hits++
		} else {
			cache.Set(key, true)
		}
	}
	return 100 * float64(hits) / float64(len(t))
}
