package keys

import (
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// ExactKey is a key whose entries are in no partition.
type ExactKey[A, R any] struct{ family[A, R] }

// Exact returns a key whose entries are invalidated one at a time, or all together. For a function
// that needs no argument, A is struct{}. The name has 1 to 200 bytes.
func Exact[A, R any](name string) ExactKey[A, R] {
	f, _ := compile[A, R](name, keyspec.Exact, keytext.Roles{})
	return ExactKey[A, R]{f}
}

// Entry returns the ref of a's entry.
func (k ExactKey[A, R]) Entry(a A) Ref { return k.entry(a) }
