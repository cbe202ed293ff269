package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// Func is a function that can be cached, and what it is once it has been.
type Func[A, R any] = func(context.Context, A) (R, error)

// Family is one key's entries on a Cache. It is safe for concurrent use.
//
// A method that returns a Family leaves its receiver as it is. What it returns is another view on the same
// entries, so two call sites can behave differently. A nil function undoes its policy. If the method got a bad
// argument, the view is bad: each use of it fails, and names that argument.
type Family[A, R any] struct {
	view    *view
	encoder keytext.Encoder[A]
	// share copies a result for a caller. It is nil where assignment will do.
	share func(R) R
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
	k := keyspec.Of[A, R](key)
	s, err := newSettings(cache.defaults, opts, cache.overrides[k.Name])
	if err == nil {
		err = checkListener[R](s.listener)
	}
	var codec values.Codec[R]
	if err == nil {
		codec, err = newCodec[R](s.encoding, cache.backend != nil || s.snapshot != nil)
	}
	if err != nil {
		return nil, familyError(k.Name, err)
	}
	f, copier := &Family[A, R]{encoder: keytext.NewEncoder(k.Encoder)}, values.NewCopier[R]()
	if !s.shared && !copier.Flat() {
		f.share = copier.Copy
	}
	l := &layers{
		settings: s, cache: cache, name: k.Name, family: k.Family, form: k.Form,
		results: entry.TypeOf(f.share, copier, plan, codec), copyArgument: entry.ArgumentCopier[A](),
	}
	if err := l.open(k.Layout); err != nil {
		return nil, familyError(k.Name, err)
	}
	f.view = &view{layers: l}
	return f, nil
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
	f.view.mustAccept(fn != nil)
	return func(ctx context.Context, a A) (R, error) { return f.get(ctx, a, fn, nil) }
}

// Get returns the cached result for a, or else that of load, which it stores. An error is not stored, unless
// the view remembers it.
//
// load runs on the goroutine and with the context of the first caller to miss, and others wait for it. If
// that context ends, one of them loads in its place. If load panics, the panic continues in its own caller
// and the others get an error.
func (f *Family[A, R]) Get(ctx context.Context, a A, load Func[A, R]) (v R, err error) {
	if err := f.view.accept(load != nil); err != nil {
		return v, err
	}
	return f.get(ctx, a, load, nil)
}

// get takes one of the two loaders. It allocates nothing for a plain hit in memory.
func (f *Family[A, R]) get(ctx context.Context, a A, plain Func[A, R], withPrevious FuncWithPrevious[A, R]) (v R, err error) {
	var room keytext.Buffer
	id, err := f.encoder.Encode(ctx, &room, &a)
	if err != nil {
		return v, err
	}
	hit, w := f.view.lookup(ctx, id, &room)
	if hit != nil {
		if v = *hit.Value.(*R); f.share != nil {
			v = f.share(v)
		}
		return v, nil
	}
	w[0].arg = entry.Box(a)
	f.view.serve(ctx, w[:], singleLoader(plain, withPrevious))
	v, err = f.result(w[0].value, w[0].borrowed), w[0].err
	f.view.spareWants.give(w)
	return v, err
}

// result opens a value for a caller. One that is borrowed from the cache is copied.
func (f *Family[A, R]) result(value entry.Boxed, borrowed bool) R {
	if borrowed && f.share != nil {
		return f.share(entry.Unbox[R](value))
	}
	return entry.Unbox[R](value)
}

func (f *Family[A, R]) id(ctx context.Context, a A) (string, error) {
	return f.encoder.ID(ctx, a)
}

// with returns f with another view.
func (f *Family[A, R]) with(v *view) *Family[A, R] {
	other := *f
	other.view = v
	return &other
}
