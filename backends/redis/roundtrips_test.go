package redis_test

import (
	"bytes"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// tripCounter counts the round trips that follow one another, on any of a backend's connections: a request belongs
// to the round trip after the last one answered. The link's checks name no key, and are left out.
type tripCounter struct {
	mu       sync.Mutex
	answered int
}

func (c *tripCounter) tap(w *wire) {
	awaited := 0
	w.sending = func(data []byte) {
		c.mu.Lock()
		defer c.mu.Unlock()
		if bytes.Contains(data, []byte("app:")) && !bytes.Contains(data, []byte("SUBSCRIBE")) {
			awaited = c.answered + 1
		}
	}
	w.received = func([]byte) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.answered = max(c.answered, awaited)
	}
}

func (c *tripCounter) count() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.answered
}

// expect passes once work takes as many round trips as wanted. The count is never too low. It is too high if a reply
// comes while requests of the same round trip are still going out, or if a sweep runs meanwhile.
func (c *tripCounter) expect(v peer.View, want int, what string, work func()) {
	v.T.Helper()
	var counts []int
	for range 20 {
		if err := v.Peer.Drain(v.T.Context()); err != nil {
			v.T.Fatal(err)
		}
		before := c.count()
		work()
		trips := c.count() - before
		if trips == want {
			return
		}
		counts = append(counts, trips)
	}
	v.T.Errorf("%s took %v round trips, want %d", what, counts, want)
}

func TestRoundTrips(t *testing.T) {
	t.Parallel()
	for name, opts := range map[string][]redis.Option{"by default": nil, "over Pub/Sub": {redis.PubSubSignals()}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			var trips tripCounter
			proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
			p := peer.Connect(t, openWired(t, proxy.URL(), trips.tap, opts...), app())
			exercise(t, p)                     // a family's first read also asks for its generation
			proxy.Delay(10 * time.Millisecond) // so that few attempts count too many
			for _, v := range views(t, p) {
				countRoundTrips(&trips, v)
			}
		})
	}
}

func countRoundTrips(trips *tripCounter, v peer.View) {
	partition := 0
	entry := func(n int) backends.Entry { return v.EntryIn(partition, n) }
	for _, size := range []int{1, 100} {
		trips.expect(v, 2, v.Family.Name+": a cold miss with its fill", func() {
			partition++
			storeAll(v, size, entry, v.Value("true"))
		})
		reads, scopes := make([]backends.Read, size), make([]backends.Scope, size)
		for n := range size {
			reads[n], scopes[n] = backends.Read{Entry: entry(n), Mode: backends.Load}, v.Scope(backends.OneEntry, entry(n))
		}
		trips.expect(v, 1, v.Family.Name+": a hit", func() { v.Holds(v.Ask(reads...)[size-1], v.Value("true")) })
		scopes = append(scopes, v.Scope(backends.Partition, entry(0)), v.Scope(backends.WholeFamily, entry(0)))
		trips.expect(v, 1, v.Family.Name+": an invalidation", func() { v.Invalidate(scopes...) })
	}
}
