package decorate

import (
	"fmt"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// OnLocalEvent has listen told of each change to the family's entries in this process's memory. R must be the
// family's result type, and nil undoes a default.
//
// An event's Key is the argument as text, and its values are copies unless the family is [Shared]. An invalidated
// entry is Removed, as is each that is left at Close. Set invalidates first, so it is Removed and then Created;
// Updated is a load in place of a value that memory still has. A remembered error counts as no value.
//
// listen gets each event once, in order for each key, on one goroutine and outside all locks. It may call the
// Cache, though not to close it, and a panic in it is logged. While it is 1,024 events behind, each miss or write first waits for it, up
// to a second. Close waits until it has had everything.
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
	tell     func(kind memory.EventKind, id string, old, next entry.Boxed)
}

// checkListener takes nil, which suits any family.
func checkListener[R any](l *listener) error {
	if l == nil || l.sample == (*R)(nil) {
		return nil
	}
	return fmt.Errorf("OnLocalEvent listens for %s, but the result is %s; pass a func(memory.Event[string, %[2]s])", l.typeName, typewalk.TypeName[R]())
}
