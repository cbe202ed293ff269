package redis

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/redis/rueidis"
)

const (
	// lanesPerNode is how many connections to one master may wait for its replicas at a time.
	lanesPerNode = 16
	// maxRedirects allows for a slot that has moved, and is moving again.
	maxRedirects = 2
)

var errNotReplicated = errors.New("redis: too few replicas have the change")

// final returns the route for a change that must not be undone by a failover, given its usual one.
func (b *Backend) final(usual route) route {
	if b.replicas > 0 {
		return replicated
	}
	return usual
}

// sendReplicated runs commands on a master, and fails those that its replicas do not confirm. Waiting for a
// lane and for the replicas together take less than the command timeout, so that a slow replica is never
// mistaken for a silent master.
func (b *Backend) sendReplicated(ctx context.Context, c *conns, n *node, cmds []command, withSource bool) []rueidis.RedisResult {
	select {
	case n.lanes <- struct{}{}:
		defer func() { <-n.lanes }()
	case <-time.After(b.timeout / 4):
		return failAll(len(cmds), fmt.Errorf("%w: earlier changes are still waiting for them", errNotReplicated))
	case <-ctx.Done():
		return failAll(len(cmds), ctx.Err())
	}
	replies := b.writeAndWait(ctx, c.plain.Nodes()[n.addr], cmds, withSource, false)
	for range maxRedirects {
		b.followRedirects(ctx, c, cmds, replies)
	}
	return replies
}

// followRedirects repeats the commands that a cluster sent elsewhere, in order, and replaces their replies.
// rueidis would do that by itself, but leave WAIT behind on the first node.
func (b *Backend) followRedirects(ctx context.Context, c *conns, cmds []command, replies []rueidis.RedisResult) {
	redirected := map[string][]int{}
	for i, reply := range replies {
		if addr, ok := redirectOf(reply); ok {
			redirected[addr] = append(redirected[addr], i)
		}
	}
	for addr, indexes := range redirected {
		again := pick(cmds, indexes)
		if c.plain.Nodes()[addr] == nil {
			pipeline(ctx, c.plain, again, true) // rueidis learns of a new master by being sent there
		}
		for j, reply := range b.writeAndWait(ctx, c.plain.Nodes()[addr], again, true, true) {
			replies[indexes[j]] = reply
		}
	}
}

// writeAndWait sends commands and WAIT as one pipeline, because WAIT counts only the writes of its own
// connection. rueidis gives a pipeline with a blocking command a connection to itself, so reads are not held
// up, and does not resume it on another, so a reconnection cannot separate the two.
func (b *Backend) writeAndWait(ctx context.Context, master rueidis.Client, cmds []command, withSource, asking bool) []rueidis.RedisResult {
	if master == nil {
		return failAll(len(cmds), errUnreachable)
	}
	var built []rueidis.Completed
	at := make([]int, len(cmds))
	for i, cmd := range cmds {
		if asking {
			built = append(built, master.B().Asking().Build())
		}
		at[i], built = len(built), append(built, cmd.build(master.B(), withSource))
	}
	patience := max((b.timeout / 2).Milliseconds(), 1) // zero would be for ever
	all := master.DoMulti(ctx, append(built, master.B().Wait().Numreplicas(int64(b.replicas)).Timeout(patience).Build())...)

	confirmed, err := all[len(all)-1].AsInt64()
	if refusedByServer(err) {
		err = fmt.Errorf("%w: %s", errNotReplicated, err.Error())
	} else if err == nil && confirmed < int64(b.replicas) {
		err = fmt.Errorf("%w: %d of %d confirmed it", errNotReplicated, confirmed, b.replicas)
	}
	replies := make([]rueidis.RedisResult, len(cmds))
	for i := range cmds {
		if replies[i] = all[at[i]]; err != nil && !refusedByServer(replies[i].Error()) {
			replies[i] = rueidis.NewErrorResult(err)
		}
	}
	return replies
}
