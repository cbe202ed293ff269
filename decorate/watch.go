package decorate

import (
	"context"
	"iter"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// State is what an entry is, and how it came to be so.
type State[R any] struct {
	Change Change
	// Found says that Value is set. If not, Err is the entry's remembered error, if it has one.
	Found bool
	Value R
	Err   error
}

// Change is what last happened to a watched entry.
type Change uint8

const (
	// ChangeNone marks the state in which a watch finds its entry.
	ChangeNone Change = iota
	// ChangeLoaded is a load, a refresh or a restore.
	ChangeLoaded
	// ChangeSet is a Set, a forced reload, or an optimistic update that has succeeded.
	ChangeSet
	// ChangeInvalidated is an invalidation, or the loss of the entry with its backend.
	ChangeInvalidated
	// ChangeExpired is the end of the entry's TTL.
	ChangeExpired
	// ChangeStaged is the start of an optimistic update.
	ChangeStaged
	// ChangeRolledBack is the failure of an optimistic update, or its end inside a Transaction.
	ChangeRolledBack
)

// String returns the name of c in snake case, without "change".
func (c Change) String() string {
	return nameOf(c, "none", "loaded", "set", "invalidated", "expired", "staged", "rolled_back")
}

// Watch returns the states of a's entry: the current one, and then one for each change, in this process or
// another. It loads nothing. A loop over them ends with ctx or the Cache. One that is slow holds up nobody,
// and gets the latest state next. The error is for an argument that cannot be keyed.
func (f *Family[A, R]) Watch(ctx context.Context, a A) (iter.Seq[State[R]], error) {
	id, err := f.id(ctx, a)
	if err != nil {
		return nil, err
	}
	return func(yield func(State[R]) bool) {
		f.view.watch(ctx, id, func(change Change, value entry.Boxed, err error) bool {
			return yield(State[R]{change, value != nil, f.result(value, value != nil), err})
		})
	}, nil
}
