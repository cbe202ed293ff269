package redis

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// Why signals may have been missed.
var (
	errReset            = errors.New("a connection was lost, or a database flushed")
	errSilent           = errors.New("no answer in time")
	errNewMasters       = errors.New("the masters changed")
	errNoTracking       = errors.New("no client-side caching")
	errUnreadableSignal = errors.New("an unreadable signal")
)

var errDeaf = errors.New("redis: the signals of other processes are not heard")

// link is whether this process hears every signal. It is up only for as long as the supervisor's last
// confirmation lasts, so a supervisor that hangs cannot keep it up.
type link struct {
	listener backends.Listener
	logger   *zap.Logger
	// wake asks the supervisor not to wait for its next round.
	wake chan struct{}

	mu    sync.Mutex
	state linkState
	// losses counts the moments at which a signal may have been missed.
	losses uint64
	expiry *time.Timer
	// heardAt is the time up to which every signal has been heard. moved, if set, is closed when that or the
	// state changes.
	heardAt time.Time
	moved   chan struct{}
}

type linkState uint8

const (
	linkUnknown linkState = iota
	linkUp
	linkDown
	linkClosed
)

// lose takes the link down.
func (l *link) lose(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.losses++
	if l.state == linkDown || l.state == linkClosed {
		return
	}
	l.state = linkDown
	l.listener.Disconnected()
	l.move()
	if !errors.Is(cause, errNoTracking) {
		l.logger.Warn("Redis may not be heard, so the memory layer is not trusted", zap.Error(cause))
	}
	wait.Nudge(l.wake)
}

// mark returns what confirm needs, and is called before the checks that it reports.
func (l *link) mark() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.losses
}

// confirm has the link up until the given time, unless it was lost again since mark.
func (l *link) confirm(mark uint64, heardAt, until time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.losses != mark || l.state == linkClosed || !time.Now().Before(until) {
		return
	}
	if l.state == linkDown {
		l.logger.Info("Redis is heard again")
	}
	if l.state != linkUp {
		l.state = linkUp
		l.listener.Connected()
	}
	l.heardAt = heardAt
	l.move()
	l.expireLocked(until)
}

func (l *link) move() {
	if l.moved != nil {
		close(l.moved)
		l.moved = nil
	}
}

// awaitConfirmation has the supervisor check now, and returns once all signals so far have been heard.
func (l *link) awaitConfirmation(ctx context.Context) error {
	for asked := time.Now(); ; {
		l.mu.Lock()
		if l.moved == nil {
			l.moved = make(chan struct{})
		}
		up, heard, moved := l.state == linkUp, l.heardAt.After(asked), l.moved
		l.mu.Unlock()
		if !up {
			return errDeaf
		} else if heard {
			return nil
		}
		wait.Nudge(l.wake)
		select {
		case <-moved:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// expire takes the link down at the given time, unless it is confirmed before.
func (l *link) expire(at time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.expireLocked(at)
}

func (l *link) expireLocked(at time.Time) {
	if l.expiry != nil {
		l.expiry.Stop()
	}
	if l.state != linkClosed {
		l.expiry = time.AfterFunc(time.Until(at), func() { l.lose(errSilent) })
	}
}

func (l *link) isUp() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.state == linkUp
}

func (l *link) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = linkClosed
	l.move()
	l.expireLocked(time.Time{})
}
