package redis

import (
	"context"
	"errors"
	"slices"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

var errUnreachable = errors.New("redis: the server cannot be reached")

// route is one of the two clients that carry commands.
type route uint8

const (
	// plain has no tracking. Partitions go this way, because Redis tracks whole keys: filling one field
	// would evict all of a partition from every process.
	plain route = iota
	// tracked is told when another client changes a key that it has read.
	tracked
	routes
)

func routeOf(f backends.Family) route {
	if f.Watch && f.Storage == planner.String {
		return tracked
	}
	return plain
}

// command is a Redis command, or a script, with one key.
type command struct {
	name   string
	script *script
	key    string
	args   []string
}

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

func (b *Backend) execOne(ctx context.Context, cmd command) rueidis.RedisResult {
	return b.exec(ctx, plain, []command{cmd})[0]
}

// exec sends the commands as one wave, and returns a reply for each. Those of one slot run in order.
func (b *Backend) exec(ctx context.Context, via route, cmds []command) []rueidis.RedisResult {
	if len(cmds) == 0 {
		return nil
	}
	replies := b.send(ctx, via, cmds, false)
	// A server that has lost a script is sent its source. What followed is repeated too, to keep the order;
	// every command here may run twice.
	if first := slices.IndexFunc(replies, lacksScript); first >= 0 {
		copy(replies[first:], b.send(ctx, via, cmds[first:], true))
	}
	return replies
}

func lacksScript(reply rueidis.RedisResult) bool {
	err, ok := rueidis.IsRedisErr(reply.Error())
	return ok && err.IsNoScript()
}

// send runs the commands whose node's breaker is closed, within the command timeout, and fails the others.
func (b *Backend) send(ctx context.Context, via route, cmds []command, withSource bool) []rueidis.RedisResult {
	c := b.conns.Load()
	if c == nil {
		return slices.Repeat([]rueidis.RedisResult{rueidis.NewErrorResult(errUnreachable)}, len(cmds))
	}
	client, topology := c.clients[via], c.topology.Load()
	built := make([]rueidis.Completed, 0, len(cmds))
	visits := make([]visit, 0, 4)
	var skipped []int
	for i, cmd := range cmds {
		completed := cmd.build(client.B(), withSource)
		node := topology.owner(completed.Slot())
		v := slices.IndexFunc(visits, func(v visit) bool { return v.node == node })
		if v < 0 {
			v, visits = len(visits), append(visits, node.visit())
		}
		if visits[v].done == nil {
			skipped = append(skipped, i)
			continue
		}
		visits[v].last = len(built)
		built = append(built, completed)
	}

	var replies []rueidis.RedisResult
	if len(built) > 0 {
		limited, cancel := context.WithTimeout(ctx, b.timeout)
		replies = client.DoMulti(limited, built...)
		cancel()
	}
	for _, v := range visits {
		if v.done != nil {
			v.done(blame(ctx, replies[v.last].NonRedisError()))
		}
	}
	for _, i := range skipped {
		replies = slices.Insert(replies, i, rueidis.NewErrorResult(errUnreachable))
	}
	return replies
}
