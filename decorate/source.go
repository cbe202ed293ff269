package decorate

import (
	"context"
	"strconv"
	"sync/atomic"
)

// Source is what answered a call. The zero Source says that no call has been answered.
type Source uint8

// The sources, from the nearest to the farthest.
const (
	// FromLocal is a hit in L1.
	FromLocal Source = iota + 1
	// FromBackend is a hit in L2.
	FromBackend
	// FromFlight is a load that another call ran.
	FromFlight
	// FromLoader is the call's own load, also one that failed.
	FromLoader
	// FromStale is an expired value, served because its load failed or was slow.
	FromStale
	// FromFallback is a fallback or a placeholder.
	FromFallback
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

// Trace returns a context, and a function that tells what answered the last call made with it. For a batch
// that is the farthest of its sources. The calls that a loader makes do not count.
func Trace(ctx context.Context) (context.Context, func() Source) {
	source := new(atomic.Uint32)
	return withControl(ctx, func(c *control) { c.source = source }), func() Source { return Source(source.Load()) }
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
	return withControl(ctx, func(c *control) { c.source = nil })
}
