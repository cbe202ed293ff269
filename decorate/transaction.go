package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
)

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
// call does anything. Inside another Transaction it passes the invalidations on to that one.
func Transaction(ctx context.Context) (inside context.Context, end func() error) {
	tx := invalidation.Begin(controlOf(ctx).transaction())
	return withControl(ctx, func(c *control) { c.tx = tx }), func() error { return tx.End(context.WithoutCancel(ctx)) }
}
