package bench

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/metrics"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

// BenchmarkSnapshot times the restore and the flush of a whole family between Redis and a directory.
func BenchmarkSnapshot(b *testing.B) {
	for _, entries := range []int{100_000, 1_000_000} {
		for _, c := range []struct {
			name string
			key  keys.Key[query, string]
		}{{"string", exactKey[string]()}, {"hash", partitionedKey[string]()}} {
			b.Run(fmt.Sprintf("entries=%d/plan=%s", entries, c.name), func(b *testing.B) {
				s := &saved{tb: b, server: harness.StartRedis(b), dir: b.TempDir(), key: c.key, entries: entries}
				s.fill()
				schedule := harness.Schedule{Rounds: 3, Ops: entries}
				b.Run("work=flush", func(b *testing.B) {
					s.tb, s.peak = b, 0
					harness.Compare(b, schedule, s.flushes())
					b.ReportMetric(float64(s.peak)/(1<<20), "heap-MiB")
					b.ReportMetric(float64(s.size())/float64(entries), "B/entry")
				})
				b.Run("work=restore", func(b *testing.B) {
					s.tb, s.peak = b, 0
					var own, peer float64
					harness.Compare(b, schedule, s.charged(s.restores(), &own), s.charged(s.plainWrites(), &peer))
					b.ReportMetric(own/peer, "redis-cpu-x-pipeline")
					b.ReportMetric(float64(s.peak)/(1<<20), "heap-MiB")
				})
			})
		}
	}
}

// saved is a family with a snapshot.
type saved struct {
	tb      testing.TB
	server  *harness.Redis
	dir     string
	key     keys.Key[query, string]
	entries int
	// peak is the most that a turn has added to the heap.
	peak uint64
}

// review is 250 bytes that differ for each query: random identifiers, and words of a large vocabulary.
func review(q query) string {
	r := rand.New(rand.NewPCG(uint64(q.ArtistID), uint64(q.Page)))
	text := fmt.Appendf(nil, `{"id":"%016x%016x","user":%d,"at":%d,"text":"`, r.Uint64(), r.Uint64(), r.Uint32(), 1.7e9+r.IntN(1e8))
	for len(text) < 248 {
		for word := 700 + r.IntN(5000)*7919; word > 0; word /= 26 {
			text = append(text, byte('a'+word%26))
		}
		text = append(text, ' ')
	}
	return string(text[:248]) + `"}`
}

func (s *saved) open() *instance {
	return newInstance(s.tb, s.server.Addr(), decorate.WithSnapshots(snapshots.Dir(s.dir)), decorate.LocalSize(0))
}

// define returns once the family is restored.
func (s *saved) define(in *instance) *decorate.Family[query, string] {
	family, err := decorate.Define(in.Cache, s.key, decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreBlocking, RestoreTimeout: time.Hour}))
	check(s.tb, err)
	return family
}

func (s *saved) fill() {
	in := s.open()
	get := decorate.WrapBatch(s.define(in), func(_ context.Context, qs []query) (map[query]string, error) {
		reviews := make(map[query]string, len(qs))
		for _, q := range qs {
			reviews[q] = review(q)
		}
		return reviews, nil
	})
	fill(s.tb, s.entries/100, func(artist int) error {
		qs := make([]query, 100)
		for i := range qs {
			qs[i] = queryOf(100*artist + i)
		}
		return errorOf(get(s.tb.Context(), qs))
	})
	check(s.tb, in.Shutdown(s.tb.Context()))
}

func (s *saved) size() (bytes int64) {
	check(s.tb, fs.WalkDir(os.DirFS(s.dir), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			bytes += info.Size()
		}
		return err
	}))
	return bytes
}

func (s *saved) moved(run snapshots.Run) {
	if run.Err != nil || run.Entries != int64(s.entries) {
		s.tb.Fatalf("the work is not what it claims to be: %+v, want %d entries", run, s.entries)
	}
}

func (s *saved) flushes() harness.Contender {
	var (
		in     *instance
		family *decorate.Family[query, string]
		stop   func()
	)
	return harness.Contender{
		Before: func() { in = s.open(); family = s.define(in); stop = s.watchHeap() },
		Run:    func(int) { check(s.tb, family.FlushSnapshot(s.tb.Context())) },
		After: func() {
			stop()
			s.moved(family.SnapshotStatus().Flush)
			check(s.tb, in.Close())
		},
	}
}

func (s *saved) restores() harness.Contender {
	var (
		in     *instance
		family *decorate.Family[query, string]
		stop   func()
	)
	return harness.Contender{
		Before: func() {
			s.server.Flush()
			in = s.open()
			check(s.tb, errorOf(wrap(in, keys.Exact[query, summary]("connect"), loadSummary)(s.tb.Context(), query{})))
			stop = s.watchHeap()
		},
		Run: func(int) { family = s.define(in) },
		After: func() {
			stop()
			s.moved(family.SnapshotStatus().Restore)
			last := queryOf(s.entries - 1)
			if got, _, err := family.Peek(s.tb.Context(), last); err != nil || got != review(last) {
				s.tb.Fatalf("the last entry is %q, %v", got, err)
			}
			check(s.tb, in.Close())
		},
	}
}

// plainWrites sends the very bytes that Redis holds now, from memory: SET with a TTL for each string, or HSET for
// each field and PEXPIRE for its hash. It does so in as many pipelines, of as many entries, as a restore.
func (s *saved) plainWrites() harness.Contender {
	const pipelines, batch = 3, 500
	ctx := s.tb.Context()
	var client rueidis.Client
	var records []record
	connect := func() {
		var err error
		client, err = rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{s.server.Addr()}, DisableCache: true})
		check(s.tb, err)
	}
	// The records wait in a file. In the heap they would put off collections, and so distort the restore's turns.
	connect()
	file := saveRecords(s.tb, client, s.entries)
	client.Close()
	return harness.Contender{
		Name:   "pipeline",
		Before: func() { s.server.Flush(); connect(); records = loadRecords(s.tb, file); runtime.GC() },
		Run: func(int) {
			var workers sync.WaitGroup
			for part := range slices.Chunk(records, len(records)/pipelines+1) {
				workers.Go(func() {
					for group := range slices.Chunk(part, batch) {
						for _, reply := range client.DoMulti(ctx, writesOf(client, group)...) {
							if err := reply.Error(); err != nil {
								s.tb.Error(err)
							}
						}
					}
				})
			}
			workers.Wait()
		},
		After: func() { client.Close(); records = nil },
	}
}

// record is a string in Redis, or a field of a hash.
type record struct{ key, field, value string }

func writesOf(client rueidis.Client, records []record) rueidis.Commands {
	cmds := make(rueidis.Commands, 0, len(records)+16)
	for i, r := range records {
		if r.field == "" {
			cmds = append(cmds, client.B().Set().Key(r.key).Value(r.value).Px(ttl).Build())
			continue
		}
		cmds = append(cmds, client.B().Hset().Key(r.key).FieldValue().FieldValue(r.field, r.value).Build())
		if i+1 == len(records) || records[i+1].key != r.key {
			cmds = append(cmds, client.B().Pexpire().Key(r.key).Milliseconds(ttl.Milliseconds()).Build())
		}
	}
	return cmds
}

// separator is too long to be in a record by chance.
const separator = "\n--record--\n"

func saveRecords(tb testing.TB, client rueidis.Client, want int) (file string) {
	ctx := tb.Context()
	var all []byte
	add := func(key, field, value string) {
		if !strings.HasPrefix(field, "~") {
			all, want = append(all, key+separator+field+separator+value+separator...), want-1
		}
	}
	names, err := client.Do(ctx, client.B().Keys().Pattern("*song:{*").Build()).AsStrSlice()
	check(tb, err)
	for page := range slices.Chunk(names, 1000) {
		values, err := client.Do(ctx, client.B().Mget().Key(page...).Build()).AsStrSlice()
		check(tb, err)
		for i, key := range page {
			if values[i] != "" {
				add(key, "", values[i])
				continue
			}
			fields, err := client.Do(ctx, client.B().Hgetall().Key(key).Build()).AsStrMap()
			check(tb, err)
			for field, value := range fields {
				add(key, field, value)
			}
		}
	}
	if want != 0 {
		tb.Fatalf("Redis lacks %d records", want)
	}
	file = tb.TempDir() + "/records"
	check(tb, os.WriteFile(file, all, 0o600))
	return file
}

func loadRecords(tb testing.TB, file string) (records []record) {
	all, err := os.ReadFile(file)
	check(tb, err)
	for r := range slices.Chunk(strings.Split(strings.TrimSuffix(string(all), separator), separator), 3) {
		records = append(records, record{r[0], r[1], r[2]})
	}
	return records
}

// charged adds to total the CPU time that Redis spends in c's turns, which other work on the machine hardly changes.
func (s *saved) charged(c harness.Contender, total *float64) harness.Contender {
	used := func() (seconds float64) {
		info, err := s.server.Do("INFO", "cpu").ToString()
		check(s.tb, err)
		for line := range strings.Lines(info) {
			if name, value, _ := strings.Cut(strings.TrimSpace(line), ":"); name == "used_cpu_sys" || name == "used_cpu_user" {
				part, err := strconv.ParseFloat(value, 64)
				check(s.tb, err)
				seconds += part
			}
		}
		return seconds
	}
	before, after := c.Before, c.After
	c.Before = func() { before(); *total -= used() }
	c.After = func() { *total += used(); after() }
	return c
}

// watchHeap samples the heap, garbage included, until stop, and notes its greatest growth.
func (s *saved) watchHeap() (stop func()) {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	heap := func() uint64 { metrics.Read(sample); return sample[0].Value.Uint64() }
	runtime.GC()
	runtime.GC() // the second empties the pools
	base, done := heap(), make(chan struct{})
	var sampler sync.WaitGroup
	sampler.Go(func() {
		for {
			select {
			case <-done:
				return
			case <-time.After(2 * time.Millisecond):
				s.peak = max(s.peak, max(heap(), base)-base)
			}
		}
	})
	return func() { close(done); sampler.Wait() }
}
