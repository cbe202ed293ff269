package decorate

import (
	"context"
	"strconv"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
)

// Bypass returns a context whose calls neither read nor fill any cache, and share no load. Limits, timeouts and
// a [Family.Fallback] still apply. It reaches the calls that a loader makes with it too.
func Bypass(ctx context.Context) context.Context {
	return engine.WithControl(ctx, func(c *engine.Control) { c.Bypass = true })
}

// Reload returns a context whose calls ignore what is cached: they load in the foreground, and store the result as
// [Family.Set] would. If the load fails, or [Family.StoreIf] refuses its result, the cached value stays. It
// reaches the calls that a loader makes with it too.
func Reload(ctx context.Context) context.Context {
	return engine.WithControl(ctx, func(c *engine.Control) { c.Reload = true })
}

// Transaction returns a context for the work inside a database transaction, and a function to call once that
// has committed or rolled back:
//
//	ctx, end := decorate.Transaction(ctx)
//	defer end()
//
// Until then, on every Cache, calls with the context are as under [Bypass] and take no concurrency slot,
// invalidations wait, and a Set waits as an invalidation. So nothing uncommitted is cached, and nobody can
// cache the old row between an invalidation and the commit.
//
// end invalidates, also if ctx has been cancelled, and its error is that of [Cache.Invalidate]. Only its first
// call does anything. Inside another Transaction, the end of that one makes the same invalidations again.
func Transaction(ctx context.Context) (inside context.Context, end func() error) {
	var tx *invalidation.Transaction
	inside = engine.WithControl(ctx, func(c *engine.Control) {
		tx = invalidation.Begin(c.Transaction)
		c.Transaction = tx
	})
	return inside, func() error { return tx.End(context.WithoutCancel(ctx)) }
}

// Trace returns a context, and a function that tells what answered the last call made with it. For a batch
// that is the farthest of its sources. The calls that a loader makes do not count.
func Trace(ctx context.Context) (context.Context, func() Source) {
	source := new(atomic.Uint32)
	return engine.WithControl(ctx, func(c *engine.Control) { c.Source = source }), func() Source { return Source(source.Load()) }
}

// Source is what answered a call. The zero Source says that no call has been answered.
type Source uint8

// The sources, from the nearest to the farthest.
const (
	// FromLocal is a hit in L1.
	FromLocal Source = Source(engine.FromLocal)
	// FromBackend is a hit in L2.
	FromBackend Source = Source(engine.FromBackend)
	// FromFlight is a load that another call ran.
	FromFlight Source = Source(engine.FromFlight)
	// FromLoader is the call's own load, also one that failed.
	FromLoader Source = Source(engine.FromLoader)
	// FromStale is an expired value, served because its load failed or was slow.
	FromStale Source = Source(engine.FromStale)
	// FromFallback is a fallback or a placeholder.
	FromFallback Source = Source(engine.FromFallback)
)

// String returns the name of s in lower case, without "from".
func (s Source) String() string {
	return nameOf(s, "none", "local", "backend", "flight", "loader", "stale", "fallback")
}

func nameOf[T ~uint8](value T, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return strconv.Itoa(int(value))
}
