package bench

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

// BenchmarkChurn has short-lived entries come and go, and reports what is left of them in the end. A leak shows
// as a remainder that grows with the load, and again when the load is repeated.
func BenchmarkChurn(b *testing.B) {
	for _, load := range []int{1, 10} {
		b.Run(fmt.Sprintf("load=%dx", load), func(b *testing.B) {
			c := newChurn(b)
			c.run(2000) // connections, scripts, generations and pools are not a leak
			before := c.settle()
			c.run(load * 10_000)
			peak, after := c.measure(), c.settle()
			c.run(load * 10_000)
			again := c.settle()
			b.ReportMetric(0, "ns/op")
			for i, unit := range [...]string{heapBytes: "heap-B", goroutines: "goroutines", redisBytes: "redis-B", redisKeys: "redis-keys"} {
				b.ReportMetric(float64(before[i]), "base-"+unit)
				b.ReportMetric(float64(peak[i]-before[i]), "busy-"+unit)
				b.ReportMetric(float64(after[i]-before[i]), "left-"+unit)
				b.ReportMetric(float64(again[i]-after[i]), "again-"+unit)
			}
		})
	}
}

// footprint is what two processes and their Redis hold.
type footprint [4]int

const (
	heapBytes = iota
	goroutines
	redisBytes
	redisKeys
)

// churn is two processes that share families of three plans.
type churn struct {
	b      *testing.B
	server *harness.Redis
	// visit reads an artist's entries in both processes, and sees to it that they will go.
	visit func(artist int64) error
	// sweep invalidates what has no TTL and is still there.
	sweep func() error
	next  int64
}

const churnTTL = time.Second

func newChurn(b *testing.B) *churn {
	c := &churn{b: b, server: harness.StartRedis(b)}
	artist := keys.Part[int64]("ArtistID")
	exact, hash := keys.Exact[query, song]("song"), keys.Partitioned[query, song]("page", artist)
	sets, lasting := keys.Partitioned[query, bool]("liked", artist), keys.Partitioned[query, song]("lasting", artist)
	var readers []func(query) error
	var writer *instance
	for range 2 {
		writer = newInstance(b, c.server.Addr(), decorate.TTL(churnTTL))
		getExact, getHash := wrap(writer, exact, loadSong), wrap(writer, hash, loadSong)
		getSets := wrap(writer, sets, func(_ context.Context, q query) (bool, error) { return q.ArtistID%2 == 0, nil })
		getLasting := wrap(writer, lasting, loadSong, decorate.NoExpiry())
		readers = append(readers, func(q query) error {
			ctx := b.Context()
			return errors.Join(errorOf(getExact(ctx, q)), errorOf(getHash(ctx, q)), errorOf(getSets(ctx, q)), errorOf(getLasting(ctx, q)))
		})
	}
	c.visit = func(artist int64) error {
		q := query{ArtistID: artist}
		err := errors.Join(readers[0](q), readers[1](q))
		switch artist % 3 {
		case 0:
			err = errors.Join(err, writer.Invalidate(b.Context(), exact.Entry(q), hash.Entry(q), sets.Entry(q), lasting.Entry(q)))
		case 1:
			err = errors.Join(err, writer.Invalidate(b.Context(), hash.Partition(artist), sets.Partition(artist), lasting.Partition(artist)))
		}
		return err
	}
	c.sweep = func() error { return writer.Invalidate(b.Context(), lasting.All()) }
	return c
}

func (c *churn) run(artists int) {
	fill(c.b, artists, func(i int) error { return c.visit(c.next + int64(i)) })
	c.next += int64(artists)
}

// settle waits, without a call to either cache, until Redis has only the families' generations and the
// footprint has not shrunk for three seconds.
func (c *churn) settle() footprint {
	const generations = 4
	check(c.b, c.sweep())
	redistest.Eventually(c.b, "Redis is empty", func() bool { return c.keys() <= generations })
	for last := c.measure(); ; {
		time.Sleep(3 * churnTTL)
		now := c.measure()
		if now[heapBytes] > last[heapBytes]*99/100 && now[redisBytes] > last[redisBytes]*99/100 {
			return now
		}
		last = now
	}
}

func (c *churn) keys() int {
	n, err := c.server.Do("DBSIZE").AsInt64()
	check(c.b, err)
	return int(n)
}

func (c *churn) measure() footprint {
	f := footprint{redisBytes: c.server.Info("used_memory") - c.server.Info("mem_clients_normal"), redisKeys: c.keys()}
	runtime.GC()
	runtime.GC() // a pool's contents survive one
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	f[heapBytes], f[goroutines] = int(stats.HeapAlloc), runtime.NumGoroutine()
	return f
}
