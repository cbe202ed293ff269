package decorate

import (
	"context"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
)

// control is what a context says about the calls that are made with it. It is one value, so that a hit
// searches the context once. A nil control says nothing.
type control struct {
	bypass, reload bool
	tx             *invalidation.Transaction
	source         *atomic.Uint32
}

type controlKey struct{}

func controlOf(ctx context.Context) *control {
	c, _ := ctx.Value(controlKey{}).(*control)
	return c
}

func withControl(ctx context.Context, change func(*control)) context.Context {
	var c control
	if outer := controlOf(ctx); outer != nil {
		c = *outer
	}
	change(&c)
	return context.WithValue(ctx, controlKey{}, &c)
}

// Bypass returns a context whose calls neither read nor fill any cache, and share no load. Limits, timeouts and
// a [Family.Fallback] still apply. It reaches the calls that a loader makes with it too.
func Bypass(ctx context.Context) context.Context {
	return withControl(ctx, func(c *control) { c.bypass = true })
}

// Reload returns a context whose calls ignore what is cached: they load in the foreground, and store the result as
// [Family.Set] would. If the load fails, or [Family.StoreIf] refuses its result, the cached value stays. It
// reaches the calls that a loader makes with it too.
func Reload(ctx context.Context) context.Context {
	return withControl(ctx, func(c *control) { c.reload = true })
}

func (c *control) bypasses() bool { return c != nil && (c.bypass || c.tx.Open()) }

func (c *control) readsCache() bool { return c == nil || !c.reload && !c.bypasses() }

func (c *control) transaction() *invalidation.Transaction {
	if c == nil {
		return nil
	}
	return c.tx
}
