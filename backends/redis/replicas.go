package redis

import (
	"context"
	"fmt"
	"time"

	"github.com/redis/rueidis"
)

const (
	// maxReplicaWaits is how many connections to one master may wait for its replicas at a time.
	maxReplicaWaits = 16
	// maxRedirects allows for a slot that has moved, and is moving again.
	maxRedirects = 2
)

// sendReplicated runs commands on a master, and fails those that its replicas do not confirm. The waits for a
// connection and for the replicas add up to less than the command timeout, so that a slow replica is never
// mistaken for a silent master.
func (b *Backend) sendReplicated(ctx context.Context, c *conns, n *node, cmds []command, withSource bool) []rueidis.RedisResult {
	select {
	case n.replicaWaits <- struct{}{}:
		defer func() { <-n.replicaWaits }()
	case <-time.After(b.timeout / 4):
		return failAll(len(cmds), fmt.Errorf("%w: earlier changes are still waiting for them", errNotReplicated))
	case <-ctx.Done():
		return failAll(len(cmds), ctx.Err())
	}
	replies := b.writeAndWait(ctx, c.plain.Nodes()[n.addr], cmds, withSource, false)
	for range maxRedirects {
		b.redirectReplicated(ctx, c, cmds, replies)
	}
	return replies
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
		at[i] = len(built)
		built = append(built, cmd.build(master.B(), withSource))
	}
	waitMillis := max((b.timeout / 2).Milliseconds(), 1) // WAIT takes zero as no timeout
	all := master.DoMulti(ctx, append(built, master.B().Wait().Numreplicas(int64(b.replicas)).Timeout(waitMillis).Build())...)

	confirmed, err := all[len(all)-1].AsInt64()
	if refusedByServer(err) {
		err = fmt.Errorf("%w: %s", errNotReplicated, err.Error())
	} else if err == nil && confirmed < int64(b.replicas) {
		err = fmt.Errorf("%w: %d of %d confirmed it", errNotReplicated, confirmed, b.replicas)
	}
	replies := make([]rueidis.RedisResult, len(cmds))
	for i := range cmds {
		replies[i] = all[at[i]]
		if err != nil && !refusedByServer(replies[i].Error()) {
			replies[i] = rueidis.NewErrorResult(err)
		}
	}
	return replies
}
