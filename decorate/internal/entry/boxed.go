package entry

import (
	"sync"

	"github.com/cachewrap/cachewrap/internal/typewalk/values"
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
