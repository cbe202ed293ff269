package httpcache

import "context"

// withValues returns ctx, with the values of first ahead of those of second. Either may be ctx itself.
func withValues(ctx, first, second context.Context) context.Context {
	return &layeredContext{ctx, first, second}
}

type layeredContext struct {
	context.Context
	first, second context.Context
}

func (c *layeredContext) Value(key any) any {
	if value := c.first.Value(key); value != nil {
		return value
	}
	return c.second.Value(key)
}
