package decorate

import (
	"context"
	"errors"
	"slices"
)

// BatchFunc is a function that loads many results at once, and leaves out the arguments that have none.
type BatchFunc[A comparable, R any] = func(context.Context, []A) (map[A]R, error)

// WrapBatch returns the cached form of fn. It shares entries, loads and policies with the other functions
// of f, and gives fn only the arguments that miss, each entry's once. If any entry fails, and has nothing stale
// and no fallback, the call gives that error and no map. It panics if fn is nil or the view is bad.
//
// That fn left an argument out is not stored; see [Family.AbsentMeans].
func WrapBatch[A comparable, R any](f *Family[A, R], fn BatchFunc[A, R]) BatchFunc[A, R] {
	var load loader[A, R]
	if fn != nil {
		load.batch = func(ctx context.Context, jobs []*job[A, R]) error { return runBatch(ctx, jobs, fn) }
	}
	if err := f.check(&load); err != nil {
		panic(err)
	}
	// A batch has no way to return one entry's error, other than by leaving the entry out.
	f = f.view(func(p *policies[A, R]) {
		p.remembered = slices.DeleteFunc(slices.Clone(p.remembered), func(r remembered) bool { return !errors.Is(p.absent, r.err) })
	})
	return func(ctx context.Context, args []A) (map[A]R, error) { return getBatch(ctx, f, args, &load) }
}

// AbsentMeans returns a view whose batches take an argument that their loader leaves out to have failed with
// err, and leave out those that have. With [Family.RememberError] of the same error, absence is cached and
// shared with the single-key function.
func (f *Family[A, R]) AbsentMeans(err error) *Family[A, R] {
	return f.view(func(p *policies[A, R]) { p.absent = err })
}

// errAbsent ends the flight of an entry that a batch loader left out.
var errAbsent = errors.New("the batch has no result for the argument")

func runBatch[A comparable, R any](ctx context.Context, jobs []*job[A, R], fn BatchFunc[A, R]) error {
	args := make([]A, len(jobs))
	for i, j := range jobs {
		args[i] = j.arg
	}
	results, err := fn(ctx, args)
	for _, j := range jobs {
		v, ok := results[j.arg]
		j.value, j.absent = v, !ok
	}
	return err
}

func getBatch[A comparable, R any](ctx context.Context, f *Family[A, R], args []A, load *loader[A, R]) (map[A]R, error) {
	ctl := controlOf(ctx)
	wants := make([]want[A, R], 0, len(args))
	places := make([]int, len(args))
	byID := make(map[string]int, len(args))
	for i, a := range args {
		id, err := f.id(ctx, a)
		if err != nil {
			return nil, err
		}
		place, seen := byID[id]
		if !seen {
			place, byID[id] = len(wants), len(wants)
			wants = append(wants, want[A, R]{id: id, arg: a})
			if f.local != nil && ctl.readsCache() {
				wants[place].entry, wants[place].due = f.lookLocal(id)
			}
		}
		places[i] = place
	}
	f.serve(ctx, ctl, wants, load)

	results := make(map[A]R, len(wants))
	for i, a := range args {
		w := &wants[places[i]]
		if w.isAbsent(f.absent) {
			continue
		}
		if w.err != nil {
			return nil, w.err
		}
		if _, done := results[a]; !done {
			if results[a] = w.value; a != w.arg {
				results[a] = f.shareAgain(w)
			}
		}
	}
	return results, nil
}

// shareAgain returns the want's value for a second argument of its entry.
func (f *Family[A, R]) shareAgain(w *want[A, R]) R {
	if w.entry == nil { // then nothing has shown that it can be copied
		if _, err := f.copier.Measure(w.value, minCopyLimit); err != nil {
			return w.value
		}
	}
	return f.share(w.value)
}

// isAbsent reports whether a batch leaves the want out. means is the error of AbsentMeans.
func (w *want[A, R]) isAbsent(means error) bool {
	return w.absent || !w.failed && w.err != nil && (errors.Is(means, w.err) || errors.Is(w.err, means))
}
