package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/backends"
)

// Peek returns the cached result for a, if either layer has one. It loads nothing, stores nothing, and does
// not count as an access. A backend that fails counts as a miss, and so does a remembered error.
func (f *Family[A, R]) Peek(ctx context.Context, a A) (v R, found bool, err error) {
	id, err := f.id(ctx, a)
	if err != nil || f.purposeOf(controlOf(ctx)).bypasses() {
		return v, false, err
	}
	if e := f.peekLocal(id); e != nil {
		return f.share(e.value), e.failure == "", nil
	}
	if f.remote == nil {
		return v, false, nil
	}
	if err := f.admit(ctx, forMiss); err != nil {
		return v, false, err
	}
	t := &ticket[R]{id: id}
	f.remote.read(ctx, []*ticket[R]{t}, backends.Peek, func(_ *ticket[R], e *entry[R]) bool {
		return e.failure == "" && f.cache.now() < e.deadline()
	})
	if t.entry != nil {
		return t.entry.value, true, nil
	}
	return v, false, ctx.Err()
}

func (f *Family[A, R]) id(ctx context.Context, a A) (string, error) {
	buf := f.buffers.Get().(*idBuffer)
	id, err := f.key.AppendID(ctx, buf.bytes, a)
	defer f.recycle(buf, id)
	return string(id), err
}
