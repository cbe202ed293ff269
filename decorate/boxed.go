package decorate

import (
	"sync"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
	"github.com/cachewrap/cachewrap/planner"
)

// The call path has no type parameters. With them, the compiler would build all of it, and otter, again for each
// family of a program, at seconds and megabytes apiece. So [Family] is a thin typed edge: it boxes arguments and
// results on their way in and opens them on their way out, and nothing between looks inside.

// boxed is a pointer to one of a family's arguments or results, or nil for none.
type boxed interface{}

func box[T any](v T) boxed { return &v }

// unbox gives the zero T for nil.
func unbox[T any](b boxed) (v T) {
	if b != nil {
		v = *b.(*T)
	}
	return v
}

// resultType is what the call path can do with a family's results.
type resultType struct {
	// copies says that assignment would not keep callers apart.
	copies bool
	// share returns a result that is the caller's to change, and hold an entry with such a one.
	share   func(boxed) boxed
	hold    func(boxed) *entry
	measure func(v boxed, limit int) (int, error)

	// These are the plan's.
	storage  planner.Storage
	admits   func(boxed) bool
	label    func(boxed) string
	labelled func(label string) (*entry, bool)

	// These are the codec's, if the family has one.
	fingerprint uint64
	marshal     func(dst []byte, v boxed) ([]byte, error)
	unmarshal   func(data []byte) (*entry, error)
}

func describeResult[R any](share func(R) R, copier *values.Copier[R], plan planner.Plan[R], codec values.Codec[R]) resultType {
	sets := keyspec.SetsOf[R](plan)
	t := resultType{
		copies:  share != nil,
		share:   func(v boxed) boxed { return v },
		hold:    func(v boxed) *entry { return entryOf(unbox[R](v)) },
		measure: func(v boxed, limit int) (int, error) { return copier.Measure(unbox[R](v), limit) },

		storage: plan.Storage(),
		admits:  func(v boxed) bool { return sets.Admits(unbox[R](v)) },
		label:   func(v boxed) string { return sets.Label(unbox[R](v)) },
		labelled: func(label string) (*entry, bool) {
			v, ok := sets.Values[label]
			return entryOf(v), ok
		},

		fingerprint: codec.Fingerprint,
		marshal:     func(dst []byte, v boxed) ([]byte, error) { return codec.Append(dst, unbox[R](v)) },
		unmarshal: func(data []byte) (*entry, error) {
			v, err := codec.Decode(data)
			return entryOf(v), err
		},
	}
	if t.copies {
		t.share = func(v boxed) boxed { return box(share(unbox[R](v))) }
		t.hold = func(v boxed) *entry { return entryOf(share(unbox[R](v))) }
	}
	return t
}

// entryOf allocates an entry and its value as one, so that a hit finds them side by side.
func entryOf[R any](v R) *entry {
	both := &struct {
		entry entry
		value R
	}{value: v}
	both.entry.value = &both.value
	return &both.entry
}

// argumentCopier returns what copies an argument for a load that may outlast its call. Where that cannot be done,
// it gives the argument itself and the reason.
func argumentCopier[A any]() func(boxed) (boxed, error) {
	var once sync.Once
	var copier *values.Copier[A]
	return func(a boxed) (boxed, error) {
		if once.Do(func() { copier = values.NewCopier[A]() }); copier.Flat() {
			return a, nil
		}
		if _, err := copier.Measure(unbox[A](a), minCopyLimit); err != nil {
			return a, err
		}
		return box(copier.Copy(unbox[A](a))), nil
	}
}
