package redis

import (
	"context"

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
				doMulti(ctx, c.plain, again, true) // rueidis learns of a new master by being redirected to it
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
