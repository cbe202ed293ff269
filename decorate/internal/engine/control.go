package engine

import (
	"context"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
)

// Source is what has answered a call.
type Source uint8

// decorate.Source describes these. They go from the nearest to the farthest.
const (
	FromLocal Source = iota + 1
	FromBackend
	FromFlight
	FromLoader
	FromStale
	FromFallback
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

// WithBypass is decorate.Bypass.
func WithBypass(ctx context.Context) context.Context {
	return withControl(ctx, func(c *control) { c.bypass = true })
}

// WithReload is decorate.Reload.
func WithReload(ctx context.Context) context.Context {
	return withControl(ctx, func(c *control) { c.reload = true })
}

// WithTransaction begins a transaction, inside that of ctx if it has one.
func WithTransaction(ctx context.Context) (context.Context, *invalidation.Transaction) {
	tx := invalidation.Begin(controlOf(ctx).transaction())
	return withControl(ctx, func(c *control) { c.tx = tx }), tx
}

// WithTrace has each call store its Source.
func WithTrace(ctx context.Context, source *atomic.Uint32) context.Context {
	return withControl(ctx, func(c *control) { c.source = source })
}

func (c *control) trace(s Source) {
	if c != nil && c.source != nil {
		c.source.Store(uint32(s))
	}
}

// untraced returns ctx, whose control is c, for a loader or a fallback.
func (c *control) untraced(ctx context.Context) context.Context {
	if c == nil || c.source == nil {
		return ctx
	}
	return WithTrace(ctx, nil)
}

func (c *control) readsCache() bool { return c == nil || !c.reload && !c.bypass && !c.tx.Open() }

func (c *control) transaction() *invalidation.Transaction {
	if c == nil {
		return nil
	}
	return c.tx
}

func (v *View) modeOf(ctl *control) inflight.Mode {
	switch {
	case ctl.transaction().Open():
		return inflight.Transaction
	case v.settings.Disabled || ctl != nil && ctl.bypass || v.cache.closed():
		return inflight.Bypass
	case ctl != nil && ctl.reload:
		return inflight.Reload
	case v.policies.LoadInBackground:
		return inflight.BackgroundMiss
	}
	return inflight.Miss
}
