package redis

import (
	"context"
	"slices"
	"strings"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

// route is a way for commands to reach a master.
type route uint8

const (
	// plain has no tracking. Partitions go this way, because Redis tracks whole keys: filling one field
	// would evict all of a partition from every process.
	plain route = iota
	// tracked is told when another client changes a key that it has read.
	tracked
	// On a cluster those two end at one master. These go on to wherever it redirects them.
	plainOnward
	trackedOnward
	// replicated succeeds only once the master's replicas have the change.
	replicated

	sharedRoutes = plainOnward
)

// shared reports whether the route waits for nothing but one master, so that callers may travel on it together.
func (r route) shared() bool { return r < sharedRoutes }

func routeOf(f backends.Family) route {
	if f.Track && f.Storage == planner.String {
		return tracked
	}
	return plain
}

func (c *conns) client(via route, n *node) rueidis.Client {
	if via.shared() {
		if direct := c.topology.Load().direct[via][n.addr]; direct != nil {
			return direct
		}
	}
	if via == tracked || via == trackedOnward {
		return c.tracked
	}
	return c.plain
}

// sendOnward repeats the commands of a wave that a cluster has redirected, and replaces their replies. The signals
// of their slots follow in a wave of their own, since rueidis does not keep redirected commands in order.
func (b *Backend) sendOnward(ctx context.Context, via route, cmds []command, replies []rueidis.RedisResult, undo func()) {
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
	repeat := func(at []int, undo func()) {
		again := pick(cmds, at)
		for j := range again {
			again[j].redirected = targets[slotOf(again[j].key)]
		}
		for j, reply := range b.dispatch(ctx, via+plainOnward, again, undo) {
			replies[at[j]] = reply
		}
	}
	if ctx.Err() != nil {
		b.spawn(undo) // for the commands that were not redirected
	}
	repeat(changes, undo)
	if i := slices.IndexFunc(changes, func(i int) bool { return replies[i].NonRedisError() != nil }); i >= 0 {
		for _, signal := range signals {
			replies[signal] = replies[changes[i]]
		}
		return
	}
	repeat(signals, func() {})
}

func (b *Backend) isSignal(cmd command) bool { return strings.HasPrefix(cmd.key, b.names.signals) }

// redirectOf returns the node to which a cluster has sent a command on, if it has.
func redirectOf(reply rueidis.RedisResult) (addr string, redirected bool) {
	if err, ok := rueidis.IsRedisErr(reply.Error()); ok {
		if addr, redirected = err.IsMoved(); !redirected {
			addr, redirected = err.IsAsk()
		}
	}
	return addr, redirected
}

func isRedirect(reply rueidis.RedisResult) bool {
	_, redirected := redirectOf(reply)
	return redirected
}

func pick(cmds []command, at []int) []command {
	picked := make([]command, len(at))
	for j, i := range at {
		picked[j] = cmds[i]
	}
	return picked
}
