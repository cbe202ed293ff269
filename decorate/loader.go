package decorate

import "context"

// loader is the user's function, in one of its shapes.
type loader[A, R any] struct {
	plain        Func[A, R]
	withPrevious FuncWithPrevious[A, R]
	batch        func(context.Context, []*job[A, R]) error
}

// job is what a loader gets for one entry, and what it gives.
type job[A, R any] struct {
	arg A
	// value is the previous one before the load, if hasPrevious is set, and the result after it.
	value       R
	hasPrevious bool
	// absent says that a batch loader left the entry out.
	absent bool
}

// run takes one job, unless the loader is for batches.
func (l *loader[A, R]) run(ctx context.Context, jobs []*job[A, R]) error {
	if l.batch != nil {
		return l.batch(ctx, jobs)
	}
	return l.runOne(ctx, jobs[0])
}

func (l *loader[A, R]) runOne(ctx context.Context, j *job[A, R]) (err error) {
	if l.plain != nil {
		j.value, err = l.plain(ctx, j.arg)
	} else {
		j.value, err = l.withPrevious(ctx, j.arg, j.value, j.hasPrevious)
	}
	return err
}
