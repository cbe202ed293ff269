package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/l1"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// Func is the signature of a loader, and of its cached form.
type Func[A, R any] = func(context.Context, A) (R, error)

// Family is one key's entries on a Cache. It is safe for concurrent use.
//
// A method that returns a Family leaves its receiver as it is. What it returns is another view on the same
// entries, so two call sites can behave differently. A nil function undoes its policy. If the method got a bad
// argument, the view is bad: each use of it fails, and names that argument.
type Family[A, R any] struct {
	view    *engine.View
	encoder *keytext.Encoder[A]
	// deepCopy copies a result for a caller. It is nil where assignment will do.
	deepCopy func(R) R
}

// Define adds key's family to the cache. It fails for a bad key or option, for a name that is already
// defined, and, with a backend or snapshots, for a result type that would not come back from there equal.
// With a blocking [Snapshot] it returns once the family is restored.
func Define[A, R any](cache *Cache, key keys.Key[A, R], opts ...FamilyOption) (*Family[A, R], error) {
	if cache == nil || cache.overrides == nil {
		return nil, errors.New("decorate: the cache is nil or zero; make one with New, and check its error")
	}
	plan, err := planner.For(key)
	if err != nil {
		return nil, err
	}
	k := keyspec.Of[A, R](key)
	s, err := newSettings(cache.defaults, opts, cache.overrides[k.Name])
	var listen l1.Listener
	if err == nil {
		listen, err = listenerOf[R](s.listener)
	}
	var codec values.Codec[R]
	if err == nil {
		codec, err = newCodec[R](s.encoding, cache.core.HasBackend() || s.core.Snapshot != nil)
	}
	if err != nil {
		return nil, engine.FamilyError(k.Name, err)
	}
	f, copier := &Family[A, R]{encoder: keytext.NewEncoder(k.Encoder)}, values.NewCopier[R]()
	if !s.shared && !copier.Flat() {
		f.deepCopy = copier.Copy
	}
	keep := f.deepCopy
	if (s.core.Weighted || s.budgeted) && (!s.shared || copier.Flat()) {
		keep = values.NewCompactingCopier[R]().Copy
	}
	d := engine.Definition{
		Name: k.Name, Canonical: k.Family, Form: k.Form, Layout: k.Layout,
		Result: entry.TypeOf(&f.encoder.Packer, f.deepCopy, keep, copier, plan, codec), CopyArgument: entry.ArgumentCopier[A](), Listener: listen,
	}
	if k.ReadsContext {
		d.Identify = func(ctx context.Context, a entry.Boxed) (string, error) {
			return f.encoder.IDOf(ctx, entry.Unbox[A](a))
		}
	}
	f.view, err = cache.core.Define(d, s.core)
	if err != nil {
		return nil, engine.FamilyError(k.Name, err)
	}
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
	f.view.MustCheck(fn != nil)
	return func(ctx context.Context, a A) (R, error) { return f.get(ctx, a, fn, nil) }
}

// Get returns the cached result for a, or else that of load, which it stores. An error is not stored, unless
// the view remembers it.
//
// load runs on the goroutine and with the context of the first caller to miss, and others wait for it. If
// that context ends, one of them loads in its place. If load panics, the panic continues in its own caller
// and the others get an error.
func (f *Family[A, R]) Get(ctx context.Context, a A, load Func[A, R]) (v R, err error) {
	if err := f.view.Check(load != nil); err != nil {
		return v, err
	}
	return f.get(ctx, a, load, nil)
}

// FuncWithPrevious is a loader that also gets the value it is to refresh. Where there is none, ok is false:
// the entry was absent, expired or invalidated, or the call bypasses the cache or forces a reload.
type FuncWithPrevious[A, R any] = func(ctx context.Context, a A, previous R, ok bool) (R, error)

// WrapWithPrevious is [Family.Wrap] for a loader that takes the previous value.
func (f *Family[A, R]) WrapWithPrevious(fn FuncWithPrevious[A, R]) Func[A, R] {
	f.view.MustCheck(fn != nil)
	return func(ctx context.Context, a A) (R, error) { return f.get(ctx, a, nil, fn) }
}

// GetWithPrevious is [Family.Get] for a loader that takes the previous value.
func (f *Family[A, R]) GetWithPrevious(ctx context.Context, a A, load FuncWithPrevious[A, R]) (v R, err error) {
	if err := f.view.Check(load != nil); err != nil {
		return v, err
	}
	return f.get(ctx, a, nil, load)
}

// get takes one of the two loaders. It allocates nothing for a plain hit in memory.
func (f *Family[A, R]) get(ctx context.Context, a A, plain Func[A, R], withPrevious FuncWithPrevious[A, R]) (v R, err error) {
	var key keytext.Packed
	if !f.encoder.PackValues(&key, &a) {
		if err := f.encoder.PackText(ctx, &key, a); err != nil {
			return v, err
		}
	}
	hit, r := f.view.Lookup(ctx, &key)
	f.encoder.Free(&key)
	if hit != nil { // this is f.result, written out to save a call on the fast path
		v = *entry.ValueOf[R](hit)
		if f.deepCopy != nil {
			v = f.deepCopy(v)
		}
		return v, nil
	}
	c := &call[A, R]{a, plain, withPrevious}
	r[0].Arg = &c.arg
	f.view.Serve(ctx, r[:], engine.Loader{Single: c})
	v, err = f.result(r[0].Value, r[0].Borrowed), r[0].Err
	f.view.Release(r)
	return v, err
}

// call has an argument and one of the two loaders, in one allocation.
type call[A, R any] struct {
	arg          A
	plain        Func[A, R]
	withPrevious FuncWithPrevious[A, R]
}

func (c *call[A, R]) TakesPrevious() bool { return c.plain == nil }

// Load takes the job's argument, which may be a copy of the call's.
func (c *call[A, R]) Load(ctx context.Context, j *engine.Job) (err error) {
	var v R
	if c.plain != nil {
		v, err = c.plain(ctx, entry.Unbox[A](j.Arg))
	} else {
		v, err = c.withPrevious(ctx, entry.Unbox[A](j.Arg), entry.Unbox[R](j.Previous), j.Previous != nil)
	}
	j.Value = &v
	return err
}

// result unboxes a value for a caller. One that is borrowed from the cache is copied.
func (f *Family[A, R]) result(value entry.Boxed, borrowed bool) R {
	if borrowed && f.deepCopy != nil {
		return f.deepCopy(entry.Unbox[R](value))
	}
	return entry.Unbox[R](value)
}
