package redis

import (
	"context"
	"strings"

	"github.com/redis/rueidis"
)

// command is a Redis command, or a script, with one key.
type command struct {
	name   string
	script *script
	key    string
	args   []string
	// common marks a GET at the head of a wave, whose reply would do for all waves of its convoy.
	common bool
	// redirected is the master that a cluster has sent it on to, if that is a known one.
	redirected *node
}

func (c command) mayWrite() bool { return c.name != "GET" }

func (c command) build(b rueidis.Builder, withSource bool) rueidis.Completed {
	switch {
	case c.script == nil:
		return b.Arbitrary(c.name).Keys(c.key).Args(c.args...).Build()
	case withSource:
		return b.Arbitrary("EVAL", c.script.source, "1").Keys(c.key).Args(c.args...).Build()
	default:
		return b.Arbitrary("EVALSHA", c.script.sha, "1").Keys(c.key).Args(c.args...).Build()
	}
}

func pipeline(ctx context.Context, client rueidis.Client, cmds []command, withSource bool) []rueidis.RedisResult {
	built := make([]rueidis.Completed, len(cmds))
	for i, cmd := range cmds {
		built[i] = cmd.build(client.B(), withSource)
	}
	return client.DoMulti(ctx, built...)
}

func lacksScript(reply rueidis.RedisResult) bool {
	err, ok := rueidis.IsRedisErr(reply.Error())
	return ok && err.IsNoScript()
}

// holdsNothing reports whether err says that a key is absent, or is of a type that the backend did not give it.
func holdsNothing(err error) bool {
	return rueidis.IsRedisNil(err) || refusedByServer(err) && strings.HasPrefix(err.Error(), "WRONGTYPE")
}
