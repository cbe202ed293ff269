package decorate

import (
	"context"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// BatchFunc is a function that loads many results at once, and leaves out the arguments that have none.
type BatchFunc[A comparable, R any] = func(context.Context, []A) (map[A]R, error)

// WrapBatch returns the cached form of fn. It shares entries, loads and policies with the other functions
// of f, and gives fn only the arguments that miss, each entry's once. If any entry fails, and has nothing stale
// and no fallback, the call gives that error and no map. It panics if fn is nil or the view is bad.
//
// An argument that fn leaves out is not cached; see [Family.AbsentMeans].
func WrapBatch[A comparable, R any](f *Family[A, R], fn BatchFunc[A, R]) BatchFunc[A, R] {
	f.view.MustCheck(fn != nil)
	batches := *f
	batches.view = f.view.ForBatches()
	loader := engine.Loader{Batch: func(ctx context.Context, jobs []*engine.Job) error { return runBatch(ctx, jobs, fn) }}
	return func(ctx context.Context, args []A) (map[A]R, error) { return getBatch(ctx, &batches, args, loader) }
}

// AbsentMeans returns a view whose batches treat absence and err as the same: an argument that their loader leaves
// out counts as having failed with err, and one that has failed with err is left out. With [Family.RememberError] of
// the same error, absence is cached and shared with the single-key function.
func (f *Family[A, R]) AbsentMeans(err error) *Family[A, R] {
	return f.with(func(p *engine.Policies) { p.Absent = err })
}

func runBatch[A comparable, R any](ctx context.Context, jobs []*engine.Job, fn BatchFunc[A, R]) error {
	args := make([]A, len(jobs))
	for i, j := range jobs {
		args[i] = entry.Unbox[A](j.Arg)
	}
	results, err := fn(ctx, args)
	for _, j := range jobs {
		v, ok := results[entry.Unbox[A](j.Arg)]
		j.Value, j.Absent = &v, !ok
	}
	return err
}

func getBatch[A comparable, R any](ctx context.Context, f *Family[A, R], args []A, loader engine.Loader) (map[A]R, error) {
	ids := make([]string, len(args))
	for i, a := range args {
		id, err := f.encoder.IDOf(ctx, a)
		if err != nil {
			return nil, err
		}
		ids[i] = id
	}
	answers := f.view.ServeBatch(ctx, ids, func(i int) entry.Boxed { return entry.Box(args[i]) }, loader)
	results := make(map[A]R, len(args))
	for i, r := range answers {
		if _, done := results[args[i]]; done || f.view.LeavesOut(r) {
			continue
		}
		if r.Err != nil {
			return nil, r.Err
		}
		// A second argument of one entry gets a copy too.
		results[args[i]] = f.result(r.Value, r.Borrowed || args[i] != entry.Unbox[A](r.Arg) && f.view.CanCopy(r))
	}
	return results, nil
}
