package engine

import (
	"context"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
	"github.com/cachewrap/cachewrap/internal/control"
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

// Control is what a context says about the calls that are made with it. It is one value, so that a hit
// searches the context once. A nil Control says nothing.
type Control struct {
	Bypass, Reload bool
	Transaction    *invalidation.Transaction
	// Update is the optimistic update whose action has the context.
	Update *inflight.Update
	// Source, if set, is where a call stores what has answered it.
	Source *atomic.Uint32
}

func controlOf(ctx context.Context) *Control {
	c, _ := ctx.Value(control.Key{}).(*Control)
	return c
}

// WithControl returns ctx with a changed copy of its Control.
func WithControl(ctx context.Context, change func(*Control)) context.Context {
	var c Control
	if outer := controlOf(ctx); outer != nil {
		c = *outer
	}
	change(&c)
	return context.WithValue(ctx, control.Key{}, &c)
}

func (c *Control) trace(s Source) {
	if c != nil && c.Source != nil {
		c.Source.Store(uint32(s))
	}
}

// untraced returns ctx, whose control is c, for a loader or a fallback.
func (c *Control) untraced(ctx context.Context) context.Context {
	if c == nil || c.Source == nil {
		return ctx
	}
	return WithControl(ctx, func(c *Control) { c.Source = nil })
}

// Bypasses reports whether calls stay out of the cache. Package control calls it too.
func (c *Control) Bypasses() bool { return c.Bypass || c.Transaction.Open() }

func (c *Control) readsCache() bool { return c == nil || !c.Reload && !c.Bypasses() }

func (c *Control) transaction() *invalidation.Transaction {
	if c == nil {
		return nil
	}
	return c.Transaction
}

func (c *Control) update() *inflight.Update {
	if c == nil {
		return nil
	}
	return c.Update
}

func (v *View) modeOf(ctl *Control) inflight.Mode {
	switch {
	case ctl.transaction().Open():
		return inflight.Transaction
	case v.settings.Disabled || ctl != nil && ctl.Bypass || v.cache.closed():
		return inflight.Bypass
	case ctl != nil && ctl.Reload:
		return inflight.Reload
	case v.policies.LoadInBackground:
		return inflight.BackgroundMiss
	}
	return inflight.Miss
}
