package redis

import (
	"context"
	"errors"
	"regexp"
	"strings"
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

var errLinkDown = errors.New("redis: the signals of other processes are not heard")

// link tracks whether this process receives every signal, and tells the listener. It stays up only until the
// supervisor's last confirmation expires, so a supervisor that hangs cannot keep it up.
type link struct {
	listener backends.Listener
	// trustUntil may be nil.
	trustUntil func(time.Time)
	logger     *zap.Logger
	// wake asks the supervisor to check now.
	wake chan struct{}

	// mu wakes its waiters when state or receivedUpTo changes.
	mu    wait.Cond
	state linkState
	// losses counts the moments at which a signal may have been missed.
	losses uint64
	// expiry takes the link down, unless it is confirmed first. It is nil before start.
	expiry *time.Timer
	// receivedUpTo is the time up to which every signal has been received.
	receivedUpTo time.Time
	// until is when the last confirmation expires.
	until time.Time
	// logged holds the causes that have been logged since the link was last up, without their numbers.
	logged map[string]bool
}

// maxLoggedCauses bounds the log lines of one outage.
const maxLoggedCauses = 32

type linkState uint8

const (
	linkUnknown linkState = iota // the listener has been told nothing yet
	linkUp                       // set by confirm
	linkDown                     // set by lose
	linkClosed                   // set by close, and final
)

// start gives the supervisor until timeout for its first confirmation.
func (l *link) start(host backends.Host, timeout time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.listener, l.trustUntil, l.logger = host.Listener, host.TrustUntil, host.Logger
	l.logged = map[string]bool{}
	l.expiry = time.AfterFunc(timeout, func() { l.lose(errSilent) })
}

// lose takes the link down.
func (l *link) lose(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loseLocked(cause)
}

func (l *link) loseLocked(cause error) {
	l.losses++
	switch {
	case l.state == linkClosed:
		return
	case l.state != linkDown:
		l.state = linkDown
		l.listener.Disconnected()
		l.mu.Broadcast()
		wait.Nudge(l.wake)
	case errors.Is(cause, errReset), errors.Is(cause, errSilent):
		return // they follow from any cause, and so add nothing
	}
	l.logLocked(cause)
}

// expireLocked does the work of the expiry timer, which has not run yet when a stopped process resumes.
func (l *link) expireLocked() {
	if l.state == linkUp && !time.Now().Before(l.until) {
		l.loseLocked(errSilent)
	}
}

// explain logs what keeps the link down, if it is down and cause is not nil.
func (l *link) explain(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if cause != nil && l.state == linkDown {
		l.logLocked(cause)
	}
}

// logLocked logs each cause once in an outage. A cause has a line for each master that failed. Lines that differ only
// in their numbers, such as ports, count as the same, and so do all timeouts.
func (l *link) logLocked(cause error) {
	if errors.Is(cause, errNoTracking) { // it has a log line of its own
		return
	}
	known := len(l.logged)
	for line := range strings.Lines(cause.Error()) {
		if strings.Contains(line, "i/o timeout") || strings.Contains(line, context.DeadlineExceeded.Error()) {
			line = errSilent.Error()
		}
		if len(l.logged) < maxLoggedCauses {
			l.logged[numbers.ReplaceAllString(strings.TrimSpace(line), "")] = true
		}
	}
	switch {
	case known == 0:
		l.logger.Warn("Redis may not be heard, so the memory layer is not trusted", zap.Error(cause))
	case len(l.logged) > known: // with a message of its own, because the cache limits the rate of each message
		l.logger.Warn("Redis is still not heard, for a new reason", zap.Error(cause))
	}
}

var numbers = regexp.MustCompile(`[0-9]+`)

func (l *link) lossCount() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.losses
}

// confirm keeps the link up until the given time. losses is the lossCount from before the supervisor's pings, which
// closes this race:
//  1. A master answers its ping.
//  2. Its connection drops, a signal is missed, and lose runs.
//  3. The supervisor confirms on the strength of that ping. The count has moved, so the link stays down.
func (l *link) confirm(losses uint64, receivedUpTo, until time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.expireLocked()
	if l.losses != losses || l.state == linkClosed || !time.Now().Before(until) {
		return
	}
	if l.trustUntil != nil {
		l.trustUntil(until)
	}
	if l.state == linkDown {
		l.logger.Info("Redis is heard again")
		clear(l.logged)
	}
	if l.state != linkUp {
		l.state = linkUp
		l.listener.Connected()
	}
	l.receivedUpTo, l.until = receivedUpTo, until
	l.mu.Broadcast()
	l.expiry.Reset(time.Until(until))
}

// Hear implements [backends.Backend].
func (b *Backend) Hear(ctx context.Context) error {
	ctx, cancel := context.WithTimeoutCause(ctx, b.timeout, errTimeout)
	defer cancel()
	return b.link.awaitConfirmation(ctx)
}

// awaitConfirmation has the supervisor check now, and returns once all signals sent so far have been received.
func (l *link) awaitConfirmation(ctx context.Context) error {
	asked := time.Now()
	var err error
	answered := l.mu.Await(ctx, func() bool {
		if l.state != linkUp {
			err = errLinkDown
		} else if !l.receivedUpTo.After(asked) {
			wait.Nudge(l.wake)
			return false
		}
		return true
	})
	if !answered {
		return context.Cause(ctx)
	}
	return err
}

func (l *link) isUp() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.expireLocked()
	return l.state == linkUp
}

func (l *link) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = linkClosed
	l.mu.Broadcast()
	if l.expiry != nil {
		l.expiry.Stop()
	}
}
