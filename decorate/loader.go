package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// loader is the user's function: single, or else batch.
type loader struct {
	single        func(context.Context, *job) error
	batch         func(context.Context, []*job) error
	takesPrevious bool
}

// job is what a loader gets for one entry, and what it gives.
type job struct {
	arg, old, value entry.Boxed
	// absent says that a batch loader left the entry out.
	absent bool
}

// singleLoader takes one of the two functions.
func singleLoader[A, R any](plain Func[A, R], withPrevious FuncWithPrevious[A, R]) loader {
	return loader{takesPrevious: plain == nil, single: func(ctx context.Context, j *job) (err error) {
		var v R
		if plain != nil {
			v, err = plain(ctx, entry.Unbox[A](j.arg))
		} else {
			v, err = withPrevious(ctx, entry.Unbox[A](j.arg), entry.Unbox[R](j.old), j.old != nil)
		}
		j.value = &v
		return err
	}}
}

// run takes one job, unless the loader is for batches.
func (l loader) run(ctx context.Context, jobs []*job) error {
	if l.batch != nil {
		return l.batch(ctx, jobs)
	}
	return l.single(ctx, jobs[0])
}
