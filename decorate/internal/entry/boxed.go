package entry

import (
	"sync"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
	"github.com/cachewrap/cachewrap/planner"
)

// Boxed is a pointer to one of a family's arguments or results, or nil for none.
//
// The call path has no type parameters. With them the compiler would build all of it, and L1, again for each family
// of a program, at seconds and megabytes apiece. So decorate.Family boxes arguments and results on their way in and
// unboxes them on their way out, and the code in between handles them only through a Type.
type Boxed interface{}

// Box returns a pointer to a copy of v.
func Box[T any](v T) Boxed { return &v }

// Unbox gives the zero T for nil.
func Unbox[T any](b Boxed) (v T) {
	if b != nil {
		v = *b.(*T)
	}
	return v
}

// CopyLimit is the size up to which a value is copied, even if it is too large to store.
const CopyLimit = 256 << 20

// Type is what the call path can do with a family's results.
type Type struct {
	// Deep says that results are copied deeply, because assignment would not keep callers apart.
	Deep bool
	// Copy returns a result that its receiver may change, and NewEntry an entry that holds such a copy.
	Copy     func(Boxed) Boxed
	NewEntry func(Boxed) *Entry
	// Measure estimates a result's bytes. It fails for one that is cyclic or above the limit.
	Measure func(v Boxed, limit int) (int, error)

	// The storage plan says which results can be stored, and under a plan of sets, the label of each one's set.
	Storage   planner.Storage
	Admits    func(Boxed) bool
	Label     func(Boxed) string
	fromLabel func(label string) (*Entry, bool)

	// These are the value codec's, if the family has one.
	fingerprint uint64
	marshal     func(dst []byte, v Boxed) ([]byte, error)
	unmarshal   func(data []byte) (*Entry, error)
}

// TypeOf describes R. deepCopy copies a result for a caller, and keep for an entry. Each is nil where assignment will do.
func TypeOf[R any](deepCopy, keep func(R) R, copier *values.Copier[R], plan planner.Plan[R], codec values.Codec[R]) *Type {
	sets := keyspec.SetsOf[R](plan)
	t := &Type{
		Deep:     deepCopy != nil,
		Copy:     func(v Boxed) Boxed { return v },
		NewEntry: func(v Boxed) *Entry { return holding(Unbox[R](v)) },
		Measure:  func(v Boxed, limit int) (int, error) { return copier.Measure(Unbox[R](v), limit) },

		Storage: plan.Storage(),
		Admits:  func(v Boxed) bool { return sets.Admits(Unbox[R](v)) },
		Label:   func(v Boxed) string { return sets.Label(Unbox[R](v)) },
		fromLabel: func(label string) (*Entry, bool) {
			v, ok := sets.Values[label]
			return holding(v), ok
		},

		fingerprint: codec.Fingerprint,
		marshal:     func(dst []byte, v Boxed) ([]byte, error) { return codec.Append(dst, Unbox[R](v)) },
		unmarshal: func(data []byte) (*Entry, error) {
			v, err := codec.Decode(data)
			return holding(v), err
		},
	}
	if t.Deep {
		t.Copy = func(v Boxed) Boxed { return Box(deepCopy(Unbox[R](v))) }
	}
	if keep != nil {
		t.NewEntry = func(v Boxed) *Entry { return holding(keep(Unbox[R](v))) }
	}
	return t
}

// holding allocates an entry and its value as one, so that a hit finds them side by side.
func holding[R any](v R) *Entry {
	both := &struct {
		entry Entry
		value R
	}{value: v}
	both.entry.Value = &both.value
	return &both.entry
}

// ArgumentCopier returns a function that copies an argument, for a load that may outlast its call. For an argument
// that cannot be copied, the function returns the argument itself and the reason.
func ArgumentCopier[A any]() func(Boxed) (Boxed, error) {
	compile := sync.OnceValue(values.NewCopier[A])
	return func(a Boxed) (Boxed, error) {
		copier := compile()
		if copier.Flat() {
			return a, nil
		}
		if _, err := copier.Measure(Unbox[A](a), CopyLimit); err != nil {
			return a, err
		}
		return Box(copier.Copy(Unbox[A](a))), nil
	}
}
