package redis

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/zap"
)

// passing matches the refusals that end by themselves.
var passing = regexp.MustCompile(`\b(BUSY|LOADING|CLUSTERDOWN|MASTERDOWN|OOM|TRYAGAIN)\b|max number of clients`)

// refusedForGood reports whether Redis will go on giving err until somebody changes its settings.
func refusedForGood(err error) bool {
	return (refusedByServer(err) || errors.Is(err, rueidis.ErrNoCache)) && !passing.MatchString(err.Error())
}

// lacksTracking reports whether err is a server's refusal of RESP3, of CLIENT TRACKING or of one of its modes.
// rueidis gives ErrNoCache for any error reply to that command, also that of a busy server.
func lacksTracking(err error) bool { return errors.Is(err, rueidis.ErrNoCache) && refusedForGood(err) }

// nameRefusal adds the command's name to err, if err is a refusal of it. Not every server's reply has the name.
func nameRefusal(command string, err error) error {
	if refusedForGood(err) {
		return fmt.Errorf("%s was refused; allow it for this user: %w", command, err)
	}
	return err
}

// warnOnce logs a lasting fault of the server the first time that it is found. cause may be nil.
func (b *Backend) warnOnce(message string, cause error, fields ...zap.Field) {
	if _, logged := b.warned.LoadOrStore(message, nil); !logged {
		b.host.Logger.Warn(message, append(fields, zap.Error(b.redact(cause)))...)
	}
}

func (b *Backend) warnOfNoTracking(cause error) {
	if errors.Is(cause, rueidis.ErrNoCache) { // its text advises an option that would not help
		cause = errors.New(strings.ReplaceAll(b.redact(cause).Error(), rueidis.ErrNoCache.Error(), "no client-side caching"))
	}
	b.warnOnce("Redis offers no client-side caching, so the memory layer keeps nothing for longer than the staleness bound; "+
		"to keep its TTLs, give every process redis.PubSubSignals(), in the steps that docs/redis.md gives", cause, zap.Duration("bound", b.host.StalenessBound))
}

const (
	// maxRefusalPause is how long it can take to notice that a password or an ACL has been mended.
	maxRefusalPause = 10 * time.Second
	// noTrackingPause is longer, because a server rarely gains tracking.
	noTrackingPause = time.Minute
)

// backoff spaces out the attempts that Redis refuses for good. Each would cost a connection, or a line in its ACL log.
type backoff struct {
	pause time.Duration
	until time.Time
}

func (b *backoff) waiting() bool { return time.Now().Before(b.until) }

// record takes the outcome of an attempt.
func (b *backoff) record(err error) {
	switch {
	case lacksTracking(err):
		b.pause = noTrackingPause
	case refusedForGood(err):
		b.pause = min(max(2*b.pause, retryPause), maxRefusalPause)
	default:
		b.pause = 0
	}
	b.until = time.Now().Add(b.pause)
}
