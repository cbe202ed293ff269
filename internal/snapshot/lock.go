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

// lockTTL is how long a process that dies in a flush keeps others from flushing.
const lockTTL = 10 * time.Second

var errLockLost = errors.New("the lock on flushing could not be renewed in time")

// lock lets one process flush at a time. Each contender writes an object and then lists the folder, so of two at
// least one sees the other and backs off. An object's name says when it expires. That relies on clocks, which only
// risks wasted work: two flushes at once can make a snapshot unusable, but never wrong.
type lock struct {
	locks folder
	id    string
	name  string
	until time.Time
}

// withLock waits for the lock, and runs fn with a context that ends if the lock is lost.
func (f familyFolders) withLock(ctx context.Context, fn func(context.Context) error) error {
	l := &lock{locks: f.locks, id: randomID()}
	defer func() { _ = cleanUp(ctx, l.release) }() // or it expires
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
	defer lose(nil)
	stop := wait.Every(context.Background(), lockTTL/4, func() {
		until := l.until
		err := l.renew(held)
		if err != nil && time.Until(until) < lockTTL/4 || time.Now().After(until) {
			lose(errLockLost)
		}
	})
	defer stop()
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

// taken reports whether another process has a lock, and removes those that have expired.
func (l *lock) taken(ctx context.Context) (taken bool, err error) {
	names, err := l.locks.listTwice(ctx)
	if err != nil {
		return false, err
	}
	var expired []string
	for _, name := range names {
		id, deadline, _ := strings.Cut(strings.TrimSuffix(name, ".lock"), "-")
		ms, err := strconv.ParseInt(deadline, 10, 64)
		switch left := time.Until(time.UnixMilli(ms)); {
		case err != nil || id == l.id:
		case left < 0 || left > time.Hour: // a clock that is far ahead must not stop all flushes
			expired = append(expired, name)
		default:
			taken = true
		}
	}
	return taken, l.locks.delete(ctx, expired...)
}

func (l *lock) renew(ctx context.Context) error {
	until := time.Now().Add(lockTTL)
	name := fmt.Sprintf("%s-%d.lock", l.id, until.UnixMilli())
	if err := l.locks.create(ctx, name, flagFrame()); err != nil {
		return err
	}
	_ = l.release(ctx) // or it expires
	l.name, l.until = name, until
	return nil
}

func (l *lock) release(ctx context.Context) error {
	name := l.name
	if name == "" {
		return nil
	}
	l.name = ""
	return l.locks.delete(ctx, name)
}
