package redis

import (
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
)

// Why signals may have been missed.
var (
	errReset            = errors.New("a connection was lost, or a database flushed")
	errSilent           = errors.New("no answer in time")
	errNewMasters       = errors.New("the masters changed")
	errNoTracking       = errors.New("no client-side caching")
	errUnreadableSignal = errors.New("an unreadable signal")
)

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
	if !errors.Is(cause, errNoTracking) {
		l.logger.Warn("Redis may not be heard, so the memory layer is not trusted", zap.Error(cause))
	}
	nudge(l.wake)
}

// mark returns what confirm needs, and is called before the checks that it reports.
func (l *link) mark() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.losses
}

// confirm has the link up until the given time, unless it was lost again since mark.
func (l *link) confirm(mark uint64, until time.Time) {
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
	l.expireLocked(until)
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
	l.expireLocked(time.Time{})
}
