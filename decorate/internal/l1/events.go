package l1

import (
	"context"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/table"
)

// Listener is the function of decorate.OnLocalEvent. A value that is missing is nil.
type Listener func(kind memory.EventKind, id string, old, next entry.Boxed)

// Calls wait while more than maxBacklog events are undelivered, but only for backlogTimeout, since the listener
// may itself be waiting for the caller.
const (
	maxBacklog     = 1024
	backlogTimeout = time.Second
)

// event is a change of the table, on its way to OnEvict and the Listener.
type event struct {
	change    table.Change
	old, next *entry.Entry
	// dropped says that old had been dropped by then, so the Listener is told that it was removed, however it left.
	dropped bool
}

// onChange runs under the table's lock.
func (s *Store) onChange(change table.Change, old, next *table.Node) {
	e := event{change: change, old: entry.Of(old), next: entry.Of(next)}
	if e.old != nil && e.old.Group != nil {
		s.groups.remove(e.old)
	}
	switch {
	case s.config.Listener != nil:
		e.dropped = e.old != nil && s.dropped(e.old)
		s.events.Push(e)
	case s.config.OnEvict != nil && change == table.Evicted:
		s.events.Push(event{change: change})
	}
}

func (s *Store) deliver(e event) {
	if e.change == table.Evicted && s.config.OnEvict != nil {
		s.config.OnEvict()
	}
	switch {
	case s.config.Listener == nil:
	case e.dropped:
		s.tellListener(memory.Removed, e.old, nil)
		s.tellListener(memory.Created, nil, e.next)
	default:
		s.tellListener(memory.EventKind(e.change), e.old, e.next)
	}
}

// tellListener reports a remembered error as no value.
func (s *Store) tellListener(kind memory.EventKind, old, next *entry.Entry) {
	defer background.Recover(s.config.Logger)
	oldValue, nextValue, either := s.copyValue(old), s.copyValue(next), old
	switch {
	case oldValue == nil && nextValue == nil:
		return
	case oldValue == nil:
		kind, either = memory.Created, next
	case nextValue == nil && kind == memory.Updated:
		kind = memory.Removed
	}
	s.config.Listener(kind, s.config.Type.ID(either), oldValue, nextValue)
}

func (s *Store) copyValue(e *entry.Entry) entry.Boxed {
	if value := s.config.Type.Value(e); value != nil {
		return s.config.Type.Copy(value)
	}
	return nil
}

// AwaitListener bounds the undelivered events. It comes before a call that may store, which holds no lock then.
func (s *Store) AwaitListener(ctx context.Context) {
	if s != nil && s.events != nil && s.events.Full() {
		ctx, cancel := context.WithTimeout(ctx, backlogTimeout)
		defer cancel()
		_ = s.events.Flush(ctx) // the call goes ahead either way
	}
}
