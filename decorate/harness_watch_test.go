package decorate_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

// screen is a loop over an entry's states, which takes each only when the test does.
type screen[R comparable] struct {
	env    *env
	states chan decorate.State[R]
	*call[struct{}]
}

func follow[A any, R comparable](e *env, f *decorate.Family[A, R], a A) *screen[R] {
	s := &screen[R]{env: e, states: make(chan decorate.State[R])}
	s.call = beginChange(e.t, func(ctx context.Context) error {
		states, err := f.Watch(ctx, a)
		if err == nil {
			s.relay(ctx, states)
		}
		return err
	})
	return s
}

func (s *screen[R]) relay(ctx context.Context, states iter.Seq[decorate.State[R]]) {
	for state := range states {
		select {
		case s.states <- state:
		case <-ctx.Done():
		}
	}
}

// watchEmpty begins to watch an entry that is absent.
func (p *process) watchEmpty(a arg) *screen[version] {
	p.env.t.Helper()
	s := follow(p.env, p.items, a)
	s.blank(decorate.ChangeNone)
	return s
}

// watchHeld begins to watch an entry that has a value.
func (p *process) watchHeld(a arg, want version) *screen[version] {
	p.env.t.Helper()
	s := follow(p.env, p.items, a)
	s.shows(decorate.ChangeNone, want)
	return s
}

func (s *screen[R]) next() (state decorate.State[R]) {
	s.t.Helper()
	select {
	case state = <-s.states:
	case <-s.done:
		s.t.Fatalf("the watch has ended, with the error %v", s.err)
	case <-time.After(patience):
		s.t.Fatal("the watcher got no state")
	}
	return state
}

func (s *screen[R]) shows(change decorate.Change, want R) {
	s.t.Helper()
	equal(s.t, "the next state", s.next(), decorate.State[R]{Change: change, Found: true, Value: want})
}

func (s *screen[R]) blank(change decorate.Change) {
	s.t.Helper()
	equal(s.t, "the next state", s.next(), decorate.State[R]{Change: change})
}

// still checks that there is no new state. It needs a bubble, and otherwise leaves that to the next check.
func (s *screen[R]) still() {
	s.t.Helper()
	if s.env.layering == memoryOnly {
		synctest.Wait()
	}
	select {
	case state := <-s.states:
		s.t.Fatalf("the watcher got %v; want nothing", state)
	default:
	}
}

var errAction = errors.New("the action failed")

// pendingUpdate is an optimistic update whose action waits for its outcome.
type pendingUpdate struct {
	*call[struct{}]
	outcome chan error
}

// beginUpdate returns once the action runs.
func beginUpdate(t *testing.T, staged ...decorate.Staged) *pendingUpdate {
	t.Helper()
	u, running := &pendingUpdate{outcome: make(chan error, 1)}, make(chan struct{})
	u.call = beginChange(t, func(ctx context.Context) error {
		return decorate.Optimistic(ctx, func(ctx context.Context) error {
			close(running)
			select {
			case err := <-u.outcome:
				return err
			case <-ctx.Done():
				return ctx.Err()
			}
		}, staged...)
	})
	receive(t, running, "the action")
	return u
}

func (p *process) beginUpdate(a arg, v version) *pendingUpdate {
	p.env.t.Helper()
	return beginUpdate(p.env.t, p.items.Stage(a, v))
}

// end has the action return err, and checks that the update does too.
func (u *pendingUpdate) end(err error) {
	u.t.Helper()
	u.outcome <- err
	u.failsWith(err)
}

// eachOutcome runs a test for an action that succeeds and for one that fails.
func eachOutcome(t *testing.T, test func(*testing.T, error)) {
	t.Helper()
	for _, outcome := range []error{nil, errAction} {
		t.Run(fmt.Sprint("succeeds=", outcome == nil), func(t *testing.T) { test(t, outcome) })
	}
}

func noAction(context.Context) error { return nil }

// numberIs checks what an entry of a family of numbers holds. Zero is nothing.
func numberIs(t *testing.T, f *decorate.Family[int, int], key, want int) {
	t.Helper()
	got, _, err := f.Peek(t.Context(), key)
	succeed(t, err)
	equal(t, fmt.Sprint("the entry ", key), got, want)
}
