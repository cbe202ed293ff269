package redis

import (
	"context"
	"errors"
	"slices"

	"github.com/redis/rueidis"
)

var (
	errUnreachable = errors.New("redis: the server cannot be reached")
	errTimeout     = errors.New("redis: no answer within the command timeout")
	errCallerLeft  = errors.New("redis: the caller has left")
	errClosed      = errors.New("redis: the backend is closed")
)

func (b *Backend) execOne(ctx context.Context, cmd command) rueidis.RedisResult {
	return b.exec(ctx, plain, []command{cmd})[0]
}

// exec sends the commands as one wave, and returns a reply for each. Those of one slot run in order.
func (b *Backend) exec(ctx context.Context, via route, cmds []command) []rueidis.RedisResult {
	return b.execOrUndo(ctx, via, cmds, func() {})
}

// execOrUndo is exec. If the caller leaves before the wave is over, undo runs in the background after it.
func (b *Backend) execOrUndo(ctx context.Context, via route, cmds []command, undo func()) []rueidis.RedisResult {
	replies := b.dispatch(ctx, via, cmds, undo)
	if via.shared() && slices.ContainsFunc(replies, isRedirect) {
		b.sendOnward(ctx, via, cmds, replies, undo)
	}
	return replies
}

// dispatch is execOrUndo up to the first answer of each master.
func (b *Backend) dispatch(ctx context.Context, via route, cmds []command, undo func()) []rueidis.RedisResult {
	c := b.conns.Load()
	switch {
	case len(cmds) == 0:
		return nil
	case ctx.Err() != nil:
		return failAll(len(cmds), ctx.Err())
	case c == nil:
		return failAll(len(cmds), errUnreachable)
	}
	topology := c.topology.Load()
	n := topology.soleOwner(cmds)
	switch {
	case n == nil:
		return b.collect(ctx, len(cmds), b.joinEach(c, via, topology, cmds), undo)
	case via.shared() && n.brisk():
		return b.execDirectly(ctx, c, via, n, cmds, undo)
	}
	return b.collect(ctx, len(cmds), []seat{b.join(c, via, n, cmds)}, undo)
}

// joinEach takes a seat for each master that the commands go to.
func (b *Backend) joinEach(c *conns, via route, t *topology, cmds []command) (seats []seat) {
	byNode := map[*node][]int{}
	for i, cmd := range cmds {
		owner := t.destination(cmd)
		byNode[owner] = append(byNode[owner], i)
	}
	for n, at := range byNode {
		s := b.join(c, via, n, pick(cmds, at))
		s.at = at
		seats = append(seats, s)
	}
	return seats
}

// collect waits for the replies to a wave of size commands.
func (b *Backend) collect(ctx context.Context, size int, seats []seat, undo func()) []rueidis.RedisResult {
	replies := make([]rueidis.RedisResult, size)
	for i := range seats {
		s := &seats[i]
		if !s.await(ctx.Done()) {
			rest := slices.Clone(seats[i:])
			b.spawn(func() {
				for _, s := range rest {
					s.await(nil)
				}
				undo()
			})
			return failAll(size, ctx.Err())
		}
		for j, at := range s.at {
			replies[at] = s.reply(j)
		}
		for j := 0; s.at == nil && j < size; j++ {
			replies[j] = s.reply(j)
		}
	}
	return replies
}

// execDirectly sends a wave on the caller's goroutine, which spares it two switches between threads. It is for a
// node that is known to be well and has little to do.
func (b *Backend) execDirectly(ctx context.Context, c *conns, via route, n *node, cmds []command, undo func()) []rueidis.RedisResult {
	report := n.admit()
	if report == nil {
		return failAll(len(cmds), errUnreachable)
	}
	limit, cancel := context.WithTimeoutCause(ctx, b.timeout, errTimeout)
	defer cancel()
	replies := b.send(limit, c, via, n, cmds)
	failure := replies[len(replies)-1].NonRedisError()
	if failure == nil || ctx.Err() == nil {
		n.judge(report, failure)
		return replies
	}
	// The caller has left. A command that queues behind the wave shows when that is over, and how the node is.
	report(errCallerLeft)
	after := b.join(c, via, n, []command{{name: "EXISTS", key: cmds[0].key}})
	b.spawn(func() {
		after.await(nil)
		undo()
	})
	return failAll(len(cmds), ctx.Err())
}

// soleOwner returns the master that all of the commands go to, or nil.
func (t *topology) soleOwner(cmds []command) *node {
	n := t.destination(cmds[0])
	if len(t.masters) > 1 && slices.ContainsFunc(cmds[1:], func(cmd command) bool { return t.destination(cmd) != n }) {
		return nil
	}
	return n
}

// send runs commands on one master. A server that has lost a script is sent its source. The reads and signals that followed
// are repeated too, to keep the order. No other write is: that could bring back a generation or a token that
// has been invalidated meanwhile.
func (b *Backend) send(ctx context.Context, c *conns, via route, n *node, cmds []command) []rueidis.RedisResult {
	n.queued.Add(int64(len(cmds)))
	defer n.queued.Add(-int64(len(cmds)))
	attempt := func(cmds []command, withSource bool) []rueidis.RedisResult {
		if via == replicated && slices.ContainsFunc(cmds, command.mayWrite) {
			return b.sendReplicated(ctx, c, n, cmds, withSource)
		}
		return pipeline(ctx, c.client(via, n), cmds, withSource)
	}
	replies := attempt(cmds, false)
	if first := slices.IndexFunc(replies, lacksScript); first >= 0 {
		var again []command
		var at []int
		for i := first; i < len(replies); i++ {
			if cmd := cmds[i]; lacksScript(replies[i]) || !cmd.mayWrite() || b.isSignal(cmd) {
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
	n.noteSize(replies)
	return replies
}

func failAll(n int, err error) []rueidis.RedisResult {
	return slices.Repeat([]rueidis.RedisResult{rueidis.NewErrorResult(err)}, n)
}
