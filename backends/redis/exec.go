package redis

import (
	"context"
	"errors"
	"slices"

	"github.com/redis/rueidis"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/planner"
)

var (
	errUnreachable = errors.New("redis: the server cannot be reached")
	errTimeout     = errors.New("redis: no answer within the command timeout")
	errClosed      = errors.New("redis: the backend is closed")
)

// route is a way for commands to reach a master.
type route uint8

const (
	// plain has no tracking. Partitions go this way, because Redis tracks whole keys: filling one field
	// would evict all of a partition from every process.
	plain route = iota
	// tracked is told when another client changes a key that it has read.
	tracked
	// replicated succeeds only once the master's replicas have the change.
	replicated
	routes
)

func routeOf(f backends.Family) route {
	if f.Watch && f.Storage == planner.String {
		return tracked
	}
	return plain
}

// part is the commands of a wave that go to one master.
type part struct {
	node *node
	cmds []command
	// at is where each command is in the wave.
	at []int
	// report takes the verdict on the node. It is nil if the node's breaker is open.
	report func(error)
	answer chan []rueidis.RedisResult
}

func (b *Backend) execOne(ctx context.Context, cmd command) rueidis.RedisResult {
	return b.exec(ctx, plain, []command{cmd})[0]
}

// exec sends the commands as one wave, and returns a reply for each. Those of one slot run in order.
func (b *Backend) exec(ctx context.Context, via route, cmds []command) []rueidis.RedisResult {
	return b.execOrUndo(ctx, via, cmds, func() {})
}

// execOrUndo is exec. If the caller leaves before the wave is over, undo runs in the background after it.
//
// Unless it goes to one node that is known to be well, the wave runs on goroutines and a deadline of its own, for
// three reasons. rueidis ignores a context while its queue is full or another call redials. It dials with the
// context of whichever call comes first, whose cancellation would fail the others. And callers whose deadlines are
// shorter than the command timeout would never find out that a node is silent, so its breaker would stay closed.
func (b *Backend) execOrUndo(ctx context.Context, via route, cmds []command, undo func()) []rueidis.RedisResult {
	c := b.conns.Load()
	switch {
	case ctx.Err() != nil:
		return failAll(len(cmds), ctx.Err())
	case c == nil || len(cmds) == 0:
		return failAll(len(cmds), errUnreachable)
	}
	topology := c.topology.Load()
	if n := topology.soleOwner(cmds); n != nil && via != replicated && n.brisk(len(cmds)) {
		return b.execDirectly(ctx, c, via, n, cmds, undo)
	}
	limit, cancel := context.WithTimeoutCause(b.running, b.timeout, errTimeout)
	parts := split(topology, cmds)
	for _, p := range parts {
		if p.report = p.node.admit(); p.report != nil {
			b.spawn(func() { p.answer <- b.send(limit, c, via, p) })
		}
	}
	replies := make([]rueidis.RedisResult, len(cmds))
	for i, p := range parts {
		answer, ok := p.await(limit, ctx.Done())
		if !ok {
			b.spawn(func() {
				defer cancel()
				for _, p := range parts[i:] {
					p.await(limit, nil)
				}
				undo()
			})
			return failAll(len(cmds), ctx.Err())
		}
		for j, reply := range answer {
			replies[p.at[j]] = reply
		}
	}
	cancel()
	return replies
}

// execDirectly sends a wave on the caller's goroutine, which spares it two switches between threads.
func (b *Backend) execDirectly(ctx context.Context, c *conns, via route, n *node, cmds []command, undo func()) []rueidis.RedisResult {
	report := n.admit()
	if report == nil {
		return failAll(len(cmds), errUnreachable)
	}
	limit, cancel := context.WithTimeoutCause(ctx, b.timeout, errTimeout)
	defer cancel()
	replies := b.send(limit, c, via, &part{node: n, cmds: cmds})
	failure := replies[len(replies)-1].NonRedisError()
	if failure == nil || ctx.Err() == nil {
		n.judge(report, failure)
		return replies
	}
	// The caller has left. A command that queues behind the wave shows when that is over, and how the node is.
	after := &part{node: n, cmds: []command{{name: "EXISTS", key: cmds[0].key}}}
	b.spawn(func() {
		limit, cancel := context.WithTimeoutCause(b.running, b.timeout, errTimeout)
		defer cancel()
		n.judge(report, b.send(limit, c, via, after)[0].NonRedisError())
		undo()
	})
	return failAll(len(cmds), ctx.Err())
}

// soleOwner returns the master that all of the commands go to, or nil.
func (t *topology) soleOwner(cmds []command) *node {
	n := t.owner(cmds[0].key)
	if len(t.masters) > 1 && slices.ContainsFunc(cmds[1:], func(cmd command) bool { return t.owner(cmd.key) != n }) {
		return nil
	}
	return n
}

func split(t *topology, cmds []command) []*part {
	var parts []*part
	for i, cmd := range cmds {
		owner := t.owner(cmd.key)
		at := slices.IndexFunc(parts, func(p *part) bool { return p.node == owner })
		if at < 0 {
			at, parts = len(parts), append(parts, &part{node: owner, answer: make(chan []rueidis.RedisResult, 1)})
		}
		p := parts[at]
		p.cmds, p.at = append(p.cmds, cmd), append(p.at, i)
	}
	return parts
}

// await returns the part's replies and tells the node's breaker how it went, unless left is closed first.
func (p *part) await(limit context.Context, left <-chan struct{}) (replies []rueidis.RedisResult, ok bool) {
	if p.report == nil {
		return failAll(len(p.cmds), errUnreachable), true
	}
	select {
	case <-left:
		return nil, false
	case replies = <-p.answer:
	case <-limit.Done():
		select {
		case replies = <-p.answer: // it came while another node was waited for
		default:
			replies = failAll(len(p.cmds), context.Cause(limit))
		}
	}
	p.node.judge(p.report, replies[len(replies)-1].NonRedisError())
	return replies, true
}

// send runs a part. A server that has lost a script is sent its source. The reads and signals that followed
// are repeated too, to keep the order. No other write is: that could bring back a generation or a token that
// has been invalidated meanwhile.
func (b *Backend) send(ctx context.Context, c *conns, via route, p *part) []rueidis.RedisResult {
	p.node.queued.Add(int64(len(p.cmds)))
	defer p.node.queued.Add(-int64(len(p.cmds)))
	attempt := func(cmds []command, withSource bool) []rueidis.RedisResult {
		switch {
		case via == replicated && slices.ContainsFunc(cmds, command.mayWrite):
			return b.sendReplicated(ctx, c, p.node, cmds, withSource)
		case via == tracked:
			return pipeline(ctx, c.tracked, cmds, withSource)
		default:
			return pipeline(ctx, c.plain, cmds, withSource)
		}
	}
	replies := attempt(p.cmds, false)
	if first := slices.IndexFunc(replies, lacksScript); first >= 0 {
		var again []command
		var at []int
		for i := first; i < len(replies); i++ {
			if cmd := p.cmds[i]; lacksScript(replies[i]) || !cmd.mayWrite() || cmd.script == b.scripts.signal {
				again, at = append(again, cmd), append(at, i)
			}
		}
		for j, reply := range attempt(again, true) {
			replies[at[j]] = reply
		}
	}
	for i, reply := range replies {
		if reply.NonRedisError() != nil && ctx.Err() != nil { // or it would pass for the caller's own deadline
			replies[i] = rueidis.NewErrorResult(context.Cause(ctx))
		}
	}
	return replies
}

func failAll(n int, err error) []rueidis.RedisResult {
	return slices.Repeat([]rueidis.RedisResult{rueidis.NewErrorResult(err)}, n)
}
