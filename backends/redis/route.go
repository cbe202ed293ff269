package redis

import (
	"cmp"
	"context"
	"fmt"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

// route says which connection carries a batch to its master, and how a cluster's redirects are followed.
type route uint8

const (
	// plain has no tracking. Partitions use it, because Redis tracks whole keys: filling one field would evict the
	// whole partition from every process.
	plain route = iota
	// tracked is notified when another client changes a key that it has read.
	tracked
	// On those two, a redirect comes back as a reply. On these two, rueidis follows it.
	plainRedirected
	trackedRedirected
	// replicated succeeds only once the master's replicas have the change.
	replicated

	sharedRoutes = plainRedirected
)

// shared reports whether callers may share a pipeline on the route, because it waits for nothing but one master.
func (r route) shared() bool { return r < sharedRoutes }

func routeOf(f backends.Family) route {
	if f.Track && f.Storage == planner.String {
		return tracked
	}
	return plain
}

// durable returns the route for a change that a failover must not undo, given its usual one.
func (b *Backend) durable(usual route) route {
	if b.replicas > 0 {
		return replicated
	}
	return usual
}

func (c *conns) client(via route, n *node) rueidis.Client {
	if via.shared() {
		if direct := c.topology.Load().direct[via][n.addr]; direct != nil {
			return direct
		}
	}
	if via == tracked || via == trackedRedirected {
		return c.tracked
	}
	return c.plain
}

// redirectShared resends the redirected commands of a batch on a shared route, and replaces their replies. rueidis
// does not keep redirected commands in order, so the signals of their slots go in a second batch, once the changes
// have been answered. signalName shows why a signal must come after its change.
func (b *Backend) redirectShared(ctx context.Context, via route, cmds []command, replies []rueidis.RedisResult, undo func()) {
	masters, targets := b.conns.Load().topology.Load().masters, map[uint16]*node{}
	var changes, signals []int
	for i, cmd := range cmds {
		addr, redirected := redirectOf(replies[i])
		if redirected {
			targets[slotOf(cmd.key)] = masters[addr]
		}
		if _, moved := targets[slotOf(cmd.key)]; moved && b.isSignal(cmd) {
			signals = append(signals, i)
		} else if redirected {
			changes = append(changes, i)
		}
	}
	sendToTargets := func(again []command, undo func()) []rueidis.RedisResult {
		for j := range again {
			again[j].redirected = targets[slotOf(again[j].key)]
		}
		return b.dispatch(ctx, via+plainRedirected, again, undo)
	}
	if ctx.Err() != nil {
		b.spawn(undo) // for the commands that were not redirected
	}
	resend(cmds, replies, changes, func(again []command) []rueidis.RedisResult { return sendToTargets(again, undo) })
	resend(cmds, replies, signals, func(again []command) []rueidis.RedisResult {
		for _, i := range changes {
			if err := replies[i].NonRedisError(); err != nil { // the change may not have run yet
				return failAll(len(again), err)
			}
		}
		return sendToTargets(again, func() {})
	})
}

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
	queued, cancel := context.WithTimeout(ctx, b.timeout/4)
	defer cancel()
	if err := n.replicaWaits.Acquire(queued); err != nil {
		return failAll(len(cmds), cmp.Or(ctx.Err(), errReplicasBusy))
	}
	defer n.replicaWaits.Release()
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

// redirectReplicated is redirectShared for the replicated route. It cannot leave the redirect to rueidis, which would
// send WAIT to the first node only. So it sends each target its commands itself, which also keeps them in order.
func (b *Backend) redirectReplicated(ctx context.Context, c *conns, cmds []command, replies []rueidis.RedisResult) {
	byTarget := map[string][]int{}
	for i, reply := range replies {
		if addr, ok := redirectOf(reply); ok && !cmds[i].inOrder {
			byTarget[addr] = append(byTarget[addr], i)
		}
	}
	for addr, indexes := range byTarget {
		resend(cmds, replies, indexes, func(again []command) []rueidis.RedisResult {
			if c.plain.Nodes()[addr] == nil {
				// rueidis learns of a new master by being redirected to it. A read does that, and repeats no change.
				doMulti(ctx, c.plain, []command{{name: "EXISTS", key: again[0].key}}, false)
			}
			return b.writeAndWait(ctx, c.plain.Nodes()[addr], again, true, true)
		})
	}
}

// redirectOf returns the address in a MOVED or ASK reply.
func redirectOf(reply rueidis.RedisResult) (addr string, redirected bool) {
	err, ok := rueidis.IsRedisErr(reply.Error())
	if !ok {
		return "", false
	}
	if addr, moved := err.IsMoved(); moved {
		return addr, true
	}
	return err.IsAsk()
}

func isRedirect(reply rueidis.RedisResult) bool {
	_, redirected := redirectOf(reply)
	return redirected
}
