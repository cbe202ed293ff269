package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// Peek returns the cached result for a, if either layer has one. It loads nothing, stores nothing, and does
// not count as an access. A backend that fails counts as a miss, and so does a remembered error. The error is that of
// the key or of ctx.
func (f *Family[A, R]) Peek(ctx context.Context, a A) (v R, found bool, err error) {
	id, err := f.id(ctx, a)
	if err != nil {
		return v, false, err
	}
	value, err := f.view.peek(ctx, id)
	return f.result(value, value != nil), value != nil, err
}

func (f *view) peek(ctx context.Context, id string) (entry.Boxed, error) {
	if f.purposeOf(controlOf(ctx)).bypasses() {
		return nil, nil
	}
	mark := f.staging.mark()
	wants := []want{{id: id, entry: f.local.Peek(id)}}
	if f.overlay(ctx, wants, mark); wants[0].entry != nil {
		return wants[0].entry.Value, nil
	}
	if f.remote == nil {
		return nil, nil
	}
	if err := f.admit(ctx, forMiss); err != nil {
		return nil, err
	}
	t := &ticket{id: id}
	f.remote.read(ctx, []*ticket{t}, backends.Peek, func(_ *ticket, e *entry.Entry) bool {
		return e.Failure() == "" && f.cache.now() < e.Deadline()
	})
	if t.entry != nil {
		return t.entry.Value, nil
	}
	return nil, ctx.Err()
}
