package redis

import (
	"errors"
	"regexp"
	"strings"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
)

// echoed matches where Redis repeats a command's arguments or key in an error.
var echoed = regexp.MustCompile(`, with args beginning with:.*|'[^']*' key`)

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

// refusal is an error that is [backends.ErrRefused], and keeps its own text.
type refusal struct{ error }

func (r refusal) Unwrap() []error { return []error{r.error, backends.ErrRefused} }

// urlFault is the cause that rueidis gives for a bad URL, without the quotation that follows it.
func urlFault(err error) string {
	cause, _, _ := strings.Cut(strings.TrimPrefix(err.Error(), "redis: "), ":")
	return cause
}

// refusedByServer reports whether err is an answer from Redis, as opposed to a failure to get one.
func refusedByServer(err error) bool {
	var answer *rueidis.RedisError
	return errors.As(err, &answer)
}
