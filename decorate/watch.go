package decorate

import (
	"context"
	"fmt"
	"iter"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/l1"
	"github.com/cachewrap/cachewrap/internal/typewalk"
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
	ChangeNone Change = Change(inflight.ChangeNone)
	// ChangeLoaded is a load, a refresh or a restore.
	ChangeLoaded Change = Change(inflight.ChangeLoaded)
	// ChangeSet is a Set, a forced reload, or an optimistic update that has succeeded.
	ChangeSet Change = Change(inflight.ChangeSet)
	// ChangeInvalidated is an invalidation, or the loss of the entry with its backend.
	ChangeInvalidated Change = Change(inflight.ChangeInvalidated)
	// ChangeExpired is the end of the entry's TTL.
	ChangeExpired Change = Change(inflight.ChangeExpired)
	// ChangeStaged is the start of an optimistic update.
	ChangeStaged Change = Change(inflight.ChangeStaged)
	// ChangeRolledBack is the failure of an optimistic update, or its end inside a Transaction.
	ChangeRolledBack Change = Change(inflight.ChangeRolledBack)
)

// String returns the name of c in snake case, without "change".
func (c Change) String() string {
	return nameOf(c, "none", "loaded", "set", "invalidated", "expired", "staged", "rolled_back")
}

// Watch returns the states of a's entry: the current one, and then one for each change, in this process or
// another. It loads nothing. A loop over them ends with ctx or the Cache. One that is slow holds up nobody,
// and gets the latest state next. The error is for a bad view, or an argument that cannot be keyed.
func (f *Family[A, R]) Watch(ctx context.Context, a A) (iter.Seq[State[R]], error) {
	id, err := f.idOf(ctx, a)
	if err != nil {
		return nil, err
	}
	return func(yield func(State[R]) bool) {
		f.view.Watch(ctx, id, func(change inflight.Change, value entry.Boxed, err error) bool {
			return yield(State[R]{Change(change), value != nil, f.result(value, value != nil), err})
		})
	}, nil
}

// OnLocalEvent has listen told of each change to the family's entries in this process's memory. R must be the
// family's result type, and nil undoes a default.
//
// An event's Key is the argument as text, and its values are copies unless the family is [Shared]. An invalidated
// entry is Removed, as is each that is left at Close. Set invalidates first, so it is Removed and then Created;
// Updated is a load in place of a value that memory still has. A remembered error counts as no value.
//
// listen gets each event once, in order for each key, on one goroutine and outside all locks. It may call the
// Cache, though not to close it, and a panic in it is logged. While it is 1,024 events behind, each miss or write
// first waits for it, up to a second. Close waits until it has had everything.
func OnLocalEvent[R any](listen func(memory.Event[string, R])) FamilyOption {
	var l *listener
	if listen != nil {
		l = &listener{(*R)(nil), typewalk.TypeName[R](), func(kind memory.EventKind, id string, old, next entry.Boxed) {
			listen(memory.Event[string, R]{Kind: kind, Key: id, Old: entry.Unbox[R](old), New: entry.Unbox[R](next)})
		}}
	}
	return func(s *settings) { s.listener = l }
}

// listener is the function of OnLocalEvent, without its type parameter.
type listener struct {
	// sample is a nil pointer to the type that it listens for.
	sample   entry.Boxed
	typeName string
	listen   l1.Listener
}

// listenerOf returns l's function if that is for results of type R. l may be nil.
func listenerOf[R any](l *listener) (l1.Listener, error) {
	switch {
	case l == nil:
		return nil, nil
	case l.sample == (*R)(nil):
		return l.listen, nil
	}
	return nil, fmt.Errorf("OnLocalEvent listens for %s, but the result is %s; pass a func(memory.Event[string, %[2]s])", l.typeName, typewalk.TypeName[R]())
}
