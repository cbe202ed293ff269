package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/internal/flight"
)

// Peek returns the cached result for a, if either layer has one. It loads nothing, stores nothing, and does
// not count as an access. A backend that fails counts as a miss.
func (f *Family[A, R]) Peek(ctx context.Context, a A) (v R, found bool, err error) {
	id, err := f.id(ctx, a)
	if err != nil || f.disabled || f.cache.closed() {
		return v, false, err
	}
	if e := f.peekLocal(id); e != nil {
		return f.share(e.value), true, nil
	}
	if f.remote == nil {
		return v, false, nil
	}
	if err := f.admit(ctx); err != nil {
		return v, false, err
	}
	if e, _ := f.remote.read(ctx, f.newTicket(&flight.Run{Context: ctx}, id), false); e != nil {
		return e.value, true, nil
	}
	return v, false, ctx.Err()
}

func (f *Family[A, R]) id(ctx context.Context, a A) (string, error) {
	buf := f.buffers.Get().(*idBuffer)
	id, err := f.key.AppendID(ctx, buf.bytes, a)
	defer f.recycle(buf, id)
	return string(id), err
}
