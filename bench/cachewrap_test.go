package bench

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// instance is a Cache with its own connections, as one process has. It counts what memory could not
// answer, so that a benchmark can prove which layer it measured.
type instance struct {
	*decorate.Cache
	reads, loads atomic.Int64
}

// newInstance is memory only if addr is empty.
func newInstance(tb testing.TB, addr string, opts ...decorate.Option) *instance {
	tb.Helper()
	in := &instance{}
	opts = append([]decorate.Option{decorate.TTL(ttl)}, opts...)
	if addr != "" {
		// A stall of the machine must not pass for an outage, which would change what is measured.
		const patience = 30 * time.Second
		backend, err := redis.Open("redis://"+addr, redis.CommandTimeout(patience))
		check(tb, err)
		opts = append(opts, decorate.WithBackend(countedBackend{backend, &in.reads}), decorate.WithStalenessBound(patience))
	}
	var err error
	in.Cache, err = decorate.New(opts...)
	check(tb, err)
	tb.Cleanup(func() { check(tb, in.Close()) })
	return in
}

func wrap[A, R any](in *instance, key keys.Key[A, R], load decorate.Func[A, R], opts ...decorate.FamilyOption) decorate.Func[A, R] {
	return decorate.Wrap(in.Cache, key, func(ctx context.Context, a A) (R, error) {
		in.loads.Add(1)
		return load(ctx, a)
	}, opts...)
}

type countedBackend struct {
	*redis.Backend
	reads *atomic.Int64
}

func (c countedBackend) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	c.reads.Add(int64(len(reads)))
	return c.Backend.Read(ctx, f, now, reads)
}

// expectGrowth returns a function that fails the test unless counter has grown by want since this call.
func expectGrowth(tb testing.TB, what string, counter *atomic.Int64, want int) func() {
	before := counter.Load()
	return func() {
		tb.Helper()
		if got := int(counter.Load() - before); got != want {
			tb.Fatalf("the work is not what it claims to be: %d %s, want %d", got, what, want)
		}
	}
}
