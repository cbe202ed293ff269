package flight

import (
	"context"
	"sync"
	"time"
)

const (
	// Each nested loader makes the chain of contexts longer, and every use of a context walks that chain. A shortcut
	// at every shortcutDepth levels keeps the cost of deep nesting linear.
	shortcutDepth = 32
	// maxShortcutValues bounds what one shortcut remembers.
	maxShortcutValues = 32
)

// shortcut is a context that remembers its parent's answers.
type shortcut struct {
	context.Context
	done        <-chan struct{}
	deadline    time.Time
	hasDeadline bool

	mu     sync.Mutex
	values []struct{ key, value any }
}

func newShortcut(parent context.Context) *shortcut {
	s := &shortcut{Context: parent, done: parent.Done()}
	s.deadline, s.hasDeadline = parent.Deadline()
	return s
}

func (s *shortcut) Done() <-chan struct{} { return s.done }

func (s *shortcut) Deadline() (time.Time, bool) { return s.deadline, s.hasDeadline }

func (s *shortcut) Err() error {
	select {
	case <-s.done:
		return s.Context.Err()
	default:
		return nil
	}
}

func (s *shortcut) Value(key any) any {
	s.mu.Lock()
	known := s.values
	s.mu.Unlock()
	for _, v := range known {
		if v.key == key {
			return v.value
		}
	}
	value := s.Context.Value(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.values) < maxShortcutValues {
		s.values = append(s.values, struct{ key, value any }{key, value})
	}
	return value
}
