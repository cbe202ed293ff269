package keys

import "github.com/cachewrap/cachewrap/internal/keyspec"

// Ref names what to invalidate: an entry, a partition, the entries of a partition that match, or a
// family. Refs come from the methods of keys, and keep nothing of the values they were made from.
// A ref that could not be made carries the cause, which invalidating it returns.
type Ref keyspec.Ref

// String returns a form for people, such as song(42), artist-pages[7] where Locale=he, or song(*).
func (r Ref) String() string {
	switch target := keyspec.Ref(r).Target(); {
	case target.Err != nil:
		return "bad ref (" + target.Err.Error() + ")"
	case target.Reach == 0:
		return "zero ref"
	default:
		return target.Label
	}
}

func newRef(target keyspec.Target) Ref { return Ref(keyspec.NewRef(target)) }

func badRef(err error) Ref { return newRef(keyspec.Target{Err: err}) }
