package decorate

import (
	"context"
	"errors"

	"github.com/cachewrap/cachewrap/decorate/internal/engine"
)

// Staged is a value for one entry, to give to [Optimistic].
type Staged struct{ core engine.Staged }

// Stage returns v as the value of a's entry in an optimistic update. By itself it does nothing.
func (f *Family[A, R]) Stage(a A, v R) Staged {
	return Staged{engine.Staged{View: f.view, Value: &v, ID: func(ctx context.Context) (string, error) { return f.idOf(ctx, a) }}}
}

// Optimistic shows the staged values, all at once, to the callers and watchers of this process, and runs action.
// The backend, other processes and loaders do not see them.
//
// If action returns nil, each is then stored as by [Family.Set], unless action has itself set that entry. An entry
// that anyone else has set, reloaded or invalidated meanwhile is invalidated instead, since either of them may have
// written to the source last. If action fails or panics, the values are withdrawn and their entries are as they would
// have been without them.
//
// It returns the error of action, or [ErrClosed] if the values can no longer be stored. Without running action,
// it fails for an entry that is staged twice, an argument that cannot be keyed, a value that is cyclic or
// too large, and a context that has ended.
func Optimistic(ctx context.Context, action func(context.Context) error, staged ...Staged) error {
	if action == nil {
		return errors.New("decorate: the action of an optimistic update is nil")
	}
	values := make([]engine.Staged, len(staged))
	for i, s := range staged {
		values[i] = s.core
	}
	return engine.Optimistic(ctx, action, values)
}
