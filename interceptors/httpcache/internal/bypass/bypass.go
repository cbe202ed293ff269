// Package bypass tells whether a context has been through decorate.Bypass, so that the middleware can report it
// before the handler runs. It imports decorate.
package bypass

import (
	"context"
	"reflect"

	"github.com/cachewrap/cachewrap/decorate"
)

// Requested reports whether ctx asks for a bypass. decorate has no function that says so, but that is the case
// exactly when a further Bypass leaves decorate's value in the context as it was.
func Requested(ctx context.Context) bool {
	watched := &lastLookup{Context: ctx}
	again := decorate.Bypass(watched)
	return watched.value != nil && reflect.DeepEqual(watched.value, again.Value(watched.key))
}

// lastLookup remembers the last key that it was asked for, and the answer.
type lastLookup struct {
	context.Context
	key, value any
}

func (l *lastLookup) Value(key any) any {
	l.key, l.value = key, l.Context.Value(key)
	return l.value
}
