package redis_test

import (
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// Every reply is held back, so a call that takes less than n+1 delays made at most n round trips.
func TestRoundTrips(t *testing.T) {
	t.Parallel()
	const delay = 150 * time.Millisecond
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	p := connect(t, proxy.URL())
	exercise(t, p) // a family's first read also asks for its generation
	proxy.Delay(delay)

	for _, storage := range peer.Storages() {
		t.Run(storage.String(), func(t *testing.T) {
			t.Parallel()
			v, partition := view(t, p, storage), 0
			entry := func(n int) backends.Entry { return v.EntryIn(partition, n) }
			for _, size := range []int{1, 100} {
				eventuallyWithin(t, 3*delay, "a cold miss with its fill", func() time.Duration {
					partition++
					return timed(func() { storeAll(v, size, entry, v.Value("true")) })
				})
				reads, scopes := make([]backends.Read, size), make([]backends.Scope, size)
				for n := range size {
					reads[n], scopes[n] = backends.Read{Entry: entry(n), Mode: backends.Load}, v.Scope(backends.OneEntry, entry(n))
				}
				eventuallyWithin(t, 2*delay, "a hit", func() time.Duration {
					return timed(func() { v.Holds(v.Ask(reads...)[size-1], v.Value("true")) })
				})
				scopes = append(scopes, v.Scope(backends.Partition, entry(0)), v.Scope(backends.WholeFamily, entry(0)))
				eventuallyWithin(t, 2*delay, "an invalidation", func() time.Duration {
					return timed(func() { v.Invalidate(scopes...) })
				})
			}
		})
	}
}
