package decorate

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// Func is a function that can be cached, and what it is once it has been.
type Func[A, R any] = func(context.Context, A) (R, error)

// Family is one key's entries on a Cache. It is safe for concurrent use.
//
// A method that returns a Family leaves its receiver as it is. What it returns is another view on the same
// entries, so two call sites can behave differently.
type Family[A, R any] struct {
	*layers[R]
	policies[A, R]
	key *keyspec.Key[A, R]
	// arguments copies an argument for a load that may outlast its call.
	arguments func() *values.Copier[A]
}

// policies is what one view of a family does differently from another.
type policies[A, R any] struct {
	// At most one of fallback and placeholder is set.
	fallback    func(context.Context, A, error) (R, error)
	placeholder Func[A, R]

	refreshIf           func(R, time.Duration) bool
	refreshInBackground bool

	storeIf    func(R) bool
	ttlFrom    func(R) time.Duration
	weigh      func(R) int
	remembered []remembered
	absent     error

	// fault is why the view is bad. A method that makes a view has no error to return, so each use does.
	fault error
}

// view returns a copy of f with other policies.
func (f *Family[A, R]) view(change func(*policies[A, R])) *Family[A, R] {
	view := *f
	change(&view.policies)
	return &view
}

// Define adds key's family to the cache. It fails for a bad key or option, for a name that is already
// defined, and, with a backend or snapshots, for a result type that would not come back from there equal.
// With a blocking [Snapshot] it returns once the family is restored.
func Define[A, R any](cache *Cache, key keys.Key[A, R], opts ...FamilyOption) (*Family[A, R], error) {
	if cache == nil || cache.families == nil {
		return nil, errors.New("decorate: the cache is nil or zero; make one with New, and check its error")
	}
	plan, err := planner.For(key)
	if err != nil {
		return nil, err
	}
	compiled := keyspec.Of[A, R](key)
	s, err := newSettings(cache.defaults, opts, cache.overrides[compiled.Name])
	if err != nil {
		return nil, familyError(compiled.Name, err)
	}
	l, err := newLayers(cache, compiled.Shape, plan, s)
	if err != nil {
		return nil, familyError(compiled.Name, err)
	}
	if err := cache.register(compiled.Family, l); err != nil {
		l.close()
		return nil, familyError(compiled.Name, err)
	}
	if l.keeper != nil {
		l.keeper.Start()
	}
	return &Family[A, R]{layers: l, key: compiled, arguments: sync.OnceValue(values.NewCopier[A])}, nil
}

// Wrap is [Define] followed by [Family.Wrap], for set-up code. It panics where Define would fail.
func Wrap[A, R any](cache *Cache, key keys.Key[A, R], fn Func[A, R], opts ...FamilyOption) Func[A, R] {
	f, err := Define(cache, key, opts...)
	if err != nil {
		panic(err)
	}
	return f.Wrap(fn)
}

// Wrap returns the cached form of fn; see [Family.Get]. It panics if fn is nil or the view is bad.
func (f *Family[A, R]) Wrap(fn Func[A, R]) Func[A, R] {
	return f.wrap(loader[A, R]{plain: fn})
}

func (f *Family[A, R]) wrap(load loader[A, R]) Func[A, R] {
	if err := f.check(&load); err != nil {
		panic(err)
	}
	return func(ctx context.Context, a A) (R, error) { return f.get(ctx, a, &load) }
}

func (f *Family[A, R]) check(load *loader[A, R]) error {
	switch {
	case f.fault != nil:
		return familyError(f.name, f.fault)
	case load.plain == nil && load.withPrevious == nil && load.batch == nil:
		return familyError(f.name, errNoLoader)
	}
	return nil
}

var errNoLoader = errors.New("the loader is nil")

// Plan returns how the family is laid out in a backend, and why.
func (f *Family[A, R]) Plan() planner.Plan[R] { return f.plan }
