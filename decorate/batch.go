package decorate

import (
	"context"
	"errors"
	"slices"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// BatchFunc is a function that loads many results at once, and leaves out the arguments that have none.
type BatchFunc[A comparable, R any] = func(context.Context, []A) (map[A]R, error)

// WrapBatch returns the cached form of fn. It shares entries, loads and policies with the other functions
// of f, and gives fn only the arguments that miss, each entry's once. If any entry fails, and has nothing stale
// and no fallback, the call gives that error and no map. It panics if fn is nil or the view is bad.
//
// That fn left an argument out is not stored; see [Family.AbsentMeans].
func WrapBatch[A comparable, R any](f *Family[A, R], fn BatchFunc[A, R]) BatchFunc[A, R] {
	f.view.mustAccept(fn != nil)
	f = f.with(f.view.forBatches())
	load := loader{batch: func(ctx context.Context, jobs []*job) error { return runBatch(ctx, jobs, fn) }}
	return func(ctx context.Context, args []A) (map[A]R, error) { return getBatch(ctx, f, args, load) }
}

// forBatches forgets the errors that a batch has no way to return, which is by leaving the entry out.
func (f *view) forBatches() *view {
	return f.with(func(p *policies) {
		p.remembered = slices.DeleteFunc(slices.Clone(p.remembered), func(r remembered) bool { return !errors.Is(p.absent, r.err) })
	})
}

// AbsentMeans returns a view whose batches take an argument that their loader leaves out to have failed with
// err, and leave out those that have. With [Family.RememberError] of the same error, absence is cached and
// shared with the single-key function.
func (f *Family[A, R]) AbsentMeans(err error) *Family[A, R] {
	return f.with(f.view.with(func(p *policies) { p.absent = err }))
}

// errAbsent ends the flight of an entry that a batch loader left out.
var errAbsent = errors.New("the batch has no result for the argument")

func runBatch[A comparable, R any](ctx context.Context, jobs []*job, fn BatchFunc[A, R]) error {
	args := make([]A, len(jobs))
	for i, j := range jobs {
		args[i] = entry.Unbox[A](j.arg)
	}
	results, err := fn(ctx, args)
	for _, j := range jobs {
		v, ok := results[entry.Unbox[A](j.arg)]
		j.value, j.absent = &v, !ok
	}
	return err
}

func getBatch[A comparable, R any](ctx context.Context, f *Family[A, R], args []A, load loader) (map[A]R, error) {
	ids := make([]string, len(args))
	for i, a := range args {
		var err error
		if ids[i], err = f.id(ctx, a); err != nil {
			return nil, err
		}
	}
	answers := f.view.serveBatch(ctx, ids, func(i int) entry.Boxed { return entry.Box(args[i]) }, load)
	results := make(map[A]R, len(args))
	for i, w := range answers {
		if _, done := results[args[i]]; done || w.isAbsent(f.view.absent) {
			continue
		}
		if w.err != nil {
			return nil, w.err
		}
		// A second argument of one entry gets a copy too.
		results[args[i]] = f.result(w.value, w.borrowed || args[i] != entry.Unbox[A](w.arg) && f.view.canCopy(w))
	}
	return results, nil
}

// serveBatch returns the answer for each ID. Those that are equal have the same one.
func (f *view) serveBatch(ctx context.Context, ids []string, arg func(i int) entry.Boxed, load loader) []*want {
	wants := make([]want, 0, len(ids))
	answers := make([]*want, len(ids))
	byID := make(map[string]*want, len(ids))
	local, mark := f.local != nil && controlOf(ctx).readsCache(), f.staging.mark()
	for i, id := range ids {
		if answers[i] = byID[id]; answers[i] == nil {
			wants = append(wants, want{id: id, arg: arg(i)})
			w := &wants[len(wants)-1]
			if answers[i], byID[id] = w, w; local {
				w.entry, w.due = f.lookLocal(id)
			}
		}
	}
	f.overlay(ctx, wants, mark)
	f.serve(ctx, wants, load)
	return answers
}

// canCopy reports whether the want's value is neither cyclic nor too large. An entry shows that.
func (f *view) canCopy(w *want) bool {
	if w.entry != nil {
		return true
	}
	_, err := f.results.Measure(w.value, entry.CopyLimit)
	return err == nil
}

// isAbsent reports whether a batch leaves the want out. means is the error of AbsentMeans.
func (w *want) isAbsent(means error) bool {
	return w.absent || !w.failed && w.err != nil && (errors.Is(means, w.err) || errors.Is(w.err, means))
}
