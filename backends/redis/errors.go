package redis

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
)

var (
	errUnreachable   = errors.New("redis: the server cannot be reached")
	errTimeout       = errors.New("redis: no answer within the command timeout")
	errCallerLeft    = errors.New("redis: the caller has left")
	errClosed        = errors.New("redis: the backend is closed")
	errReplica       = errors.New("redis: the server is a replica, which can still hold what was invalidated")
	errNotReplicated = errors.New("redis: too few replicas have the change")
	errReplicasBusy  = fmt.Errorf("%w: earlier changes are still waiting for them", errNotReplicated)
)

// echoed matches where Redis repeats a command's arguments or key in an error.
var echoed = regexp.MustCompile(`, with args beginning with:.*|'[^']*' key|, key: .*`)

// redact returns err without anything that the server repeated from a command, and without passwords.
func (b *Backend) redact(err error) error {
	if err == nil {
		return nil
	}
	text := echoed.ReplaceAllString(err.Error(), "")
	for _, password := range []string{b.client.Password, b.client.Sentinel.Password} {
		if password != "" {
			text = strings.ReplaceAll(text, password, "***")
		}
	}
	answered := refusedByServer(err) || errors.Is(err, backends.ErrRefused)
	if text != err.Error() {
		err = errors.New(text)
	}
	if answered {
		return refusal{err}
	}
	return err
}

// logRefusal logs an error that no caller will see, if it is Redis's answer. The link reports a server that gives none.
func (b *Backend) logRefusal(message string, err error) {
	if err = b.redact(err); errors.Is(err, backends.ErrRefused) {
		b.host.Logger.Warn(message, zap.Error(err))
	}
}

// refusal wraps an error so that it matches [backends.ErrRefused], without changing its text.
type refusal struct{ error }

func (r refusal) Unwrap() []error { return []error{r.error, backends.ErrRefused} }

// refusedByServer reports whether err is an answer from Redis, as opposed to a failure to get one.
func refusedByServer(err error) bool {
	var answer *rueidis.RedisError
	return errors.As(err, &answer)
}

func firstError(replies []rueidis.RedisResult) error {
	for _, reply := range replies {
		if err := reply.Error(); err != nil {
			return err
		}
	}
	return nil
}

func lacksScript(reply rueidis.RedisResult) bool {
	err, ok := rueidis.IsRedisErr(reply.Error())
	return ok && err.IsNoScript()
}

// isAbsent reports whether err says that a key is absent, or has a type that the backend did not give it.
func isAbsent(err error) bool {
	return rueidis.IsRedisNil(err) || refusedByServer(err) && strings.HasPrefix(err.Error(), "WRONGTYPE")
}
