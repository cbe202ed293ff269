package engine

import (
	"context"
	"errors"
)

// fallBack gives a request its placeholder, or the fallback for its error.
func (v *View) fallBack(ctx context.Context, r *Request) {
	p := &v.policies
	switch {
	case r.source == FromFallback: // a placeholder is due
	case r.Err == nil || p.Fallback == nil || p.LoadInBackground || errors.Is(ctx.Err(), context.Canceled):
		return
	case v.batch && v.LeavesOut(r):
		return
	}
	value, err := p.Fallback(ctx, r.Arg, r.Err)
	r.setAnswer(answered, FromFallback, nil, err)
	r.Value = value
}
