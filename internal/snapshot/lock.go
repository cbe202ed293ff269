package snapshot

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// lockLife is how long a process that dies in a flush keeps others from flushing.
const lockLife = 10 * time.Second

var errLockLost = errors.New("the lock on flushing could not be renewed in time")

// lock lets one process flush at a time. Each contender writes an object and then lists, so of two at least one
// sees the other and steps back. An object's name says when it lapses. That takes clocks, so only wasted work
// depends on it: two flushes at once can spoil a snapshot, but never make it wrong.
type lock struct {
	locks folder
	id    string
	name  string
	until time.Time
}

// withLock waits for the lock, and runs fn with a context that ends if the lock is lost.
func (h home) withLock(ctx context.Context, fn func(context.Context) error) error {
	l := &lock{locks: h.locks, id: randomID()}
	defer func() {
		patience, cancel := context.WithTimeout(context.WithoutCancel(ctx), lag)
		defer cancel()
		_ = l.release(patience) // or it lapses
	}()
	for {
		if won, err := l.try(ctx); err != nil {
			return err
		} else if won {
			break
		}
		if !wait.Sleep(ctx, 50*time.Millisecond+rand.N(200*time.Millisecond), nil) {
			return fmt.Errorf("another process is flushing: %w", context.Cause(ctx))
		}
	}
	held, lose := context.WithCancelCause(ctx)
	finished, stopped := make(chan struct{}), make(chan struct{})
	defer func() { close(finished); <-stopped; lose(nil) }()
	go func() {
		defer close(stopped)
		for {
			select {
			case <-finished:
				return
			case <-time.After(lockLife / 4):
			}
			if until := l.until; l.renew(held) != nil && time.Until(until) < lockLife/4 || time.Now().After(until) {
				lose(errLockLost)
			}
		}
	}()
	return fn(held)
}

func (l *lock) try(ctx context.Context) (bool, error) {
	if taken, err := l.taken(ctx); err != nil || taken {
		return false, err
	}
	if err := l.renew(ctx); err != nil {
		return false, err
	}
	if taken, err := l.taken(ctx); err != nil || !taken {
		return err == nil, err
	}
	return false, l.release(ctx)
}

// taken reports whether another process has a lock, and removes those that have lapsed.
func (l *lock) taken(ctx context.Context) (taken bool, err error) {
	names, err := l.locks.listTwice(ctx)
	if err != nil {
		return false, err
	}
	var lapsed []string
	for _, name := range names {
		id, deadline, _ := strings.Cut(strings.TrimSuffix(name, ".lock"), "-")
		ms, err := strconv.ParseInt(deadline, 10, 64)
		switch left := time.Until(time.UnixMilli(ms)); {
		case err != nil || id == l.id:
		case left < 0 || left > time.Hour: // a clock that is far ahead must not stop all flushes
			lapsed = append(lapsed, name)
		default:
			taken = true
		}
	}
	return taken, l.locks.delete(ctx, lapsed...)
}

func (l *lock) renew(ctx context.Context) error {
	until := time.Now().Add(lockLife)
	name := fmt.Sprintf("%s-%d.lock", l.id, until.UnixMilli())
	if err := l.locks.create(ctx, name, flagFrame()); err != nil {
		return err
	}
	_ = l.release(ctx) // or it lapses
	l.name, l.until = name, until
	return nil
}

func (l *lock) release(ctx context.Context) error {
	name := l.name
	if l.name = ""; name == "" {
		return nil
	}
	return l.locks.delete(ctx, name)
}
