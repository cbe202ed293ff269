package keys

import (
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// RawKey is a key whose argument is a list of loose parts.
type RawKey[R any] struct{ family[[]any, R] }

// Raw returns a key for code that has no argument type yet. Stored names do not include the parts'
// types, so Raw[any]("song").Entry(42) also names the entry of an [Exact] key "song" for 42. Calls
// with 42 and with "42" thus compete for one name, but never get each other's result.
func Raw[R any](name string) RawKey[R] {
	appendID := keytext.Raw(func(err error) error { return familyError(name, err) })
	return RawKey[R]{newFamily(newShape[R](name, keyspec.Raw), keyspec.Encoder[[]any]{AppendID: appendID})}
}

// Entry returns the ref of the entry stored under these parts, whoever wrote it.
func (k RawKey[R]) Entry(parts ...any) Ref { return k.entry(parts) }
