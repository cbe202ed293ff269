package redis

import (
	"context"
	"slices"

	"github.com/redis/rueidis"
)

func (b *Backend) execOne(ctx context.Context, cmd command) rueidis.RedisResult {
	return b.exec(ctx, plain, []command{cmd})[0]
}

// exec sends a batch of commands in one round trip to each master involved, and returns a reply for each command.
// Commands for the same cluster slot run in order.
func (b *Backend) exec(ctx context.Context, via route, cmds []command) []rueidis.RedisResult {
	return b.execOrUndo(ctx, via, cmds, func() {})
}

// execOrUndo is exec. If ctx ends while the batch is under way, undo runs in the background once the batch is over.
func (b *Backend) execOrUndo(ctx context.Context, via route, cmds []command, undo func()) []rueidis.RedisResult {
	replies := b.dispatch(ctx, via, cmds, undo)
	if via.shared() && slices.ContainsFunc(replies, isRedirect) {
		b.redirectShared(ctx, via, cmds, replies, undo)
	}
	return replies
}

// dispatch is execOrUndo without following redirects on the shared routes.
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
	t := c.topology.Load()
	n := t.destination(cmds[0])
	switch {
	case len(t.masters) > 1 && slices.ContainsFunc(cmds[1:], func(cmd command) bool { return t.destination(cmd) != n }):
		return b.collect(ctx, len(cmds), b.enqueueByMaster(c, via, t, cmds), undo)
	case via.shared() && n.readyForInline():
		return b.execInline(ctx, c, via, n, cmds, undo)
	}
	return b.collect(ctx, len(cmds), []segment{b.enqueue(c, via, n, cmds)}, undo)
}

// enqueueByMaster splits a batch, and adds each part to the pipeline of its master.
func (b *Backend) enqueueByMaster(c *conns, via route, t *topology, cmds []command) (segments []segment) {
	byNode := map[*node][]int{}
	for i, cmd := range cmds {
		owner := t.destination(cmd)
		byNode[owner] = append(byNode[owner], i)
	}
	for n, indexes := range byNode {
		s := b.enqueue(c, via, n, pick(cmds, indexes))
		s.indexes = indexes
		segments = append(segments, s)
	}
	return segments
}

// collect waits for the replies to a batch of size commands.
func (b *Backend) collect(ctx context.Context, size int, segments []segment, undo func()) []rueidis.RedisResult {
	replies := make([]rueidis.RedisResult, size)
	for i, s := range segments {
		if !s.await(ctx.Done()) {
			b.undoAfter(slices.Clone(segments[i:]), undo)
			return failAll(size, ctx.Err())
		}
		for j, at := range s.indexes {
			replies[at] = s.reply(j)
		}
		for j := 0; s.indexes == nil && j < size; j++ {
			replies[j] = s.reply(j)
		}
	}
	return replies
}

// undoAfter runs undo in the background, once the segments' pipelines have ended.
func (b *Backend) undoAfter(segments []segment, undo func()) {
	b.spawn(func() {
		for _, s := range segments {
			s.await(nil)
		}
		undo()
	})
}

// execInline sends a batch on the caller's goroutine, which saves the two thread switches of a pipeline.
func (b *Backend) execInline(ctx context.Context, c *conns, via route, n *node, cmds []command, undo func()) []rueidis.RedisResult {
	report := n.admit()
	if report == nil {
		return failAll(len(cmds), errUnreachable)
	}
	timed := b.timeouts.start(ctx)
	replies := b.send(timed, c, via, n, cmds)
	b.timeouts.end(timed)
	failure := replies[len(replies)-1].NonRedisError()
	if failure == nil || ctx.Err() == nil {
		n.recordOutcome(report, failure)
		return replies
	}
	// The caller's context ended, so the batch may still be running, and says nothing of the node's health. A command
	// queued behind it on the same connection shows when it is over, and gives the breaker an outcome. It only echoes
	// the key, since after a read Redis would track it even if it is absent.
	report(errCallerLeft)
	b.undoAfter([]segment{b.enqueue(c, via, n, []command{{name: "PING", key: cmds[0].key}})}, undo)
	return failAll(len(cmds), ctx.Err())
}

// send runs commands on one master. A script that the server has lost is sent again with its source, and so are the
// reads and signals behind it, to keep their order. Other writes are not repeated: that could bring back a generation
// or a token that has been invalidated meanwhile.
func (b *Backend) send(ctx context.Context, c *conns, via route, n *node, cmds []command) []rueidis.RedisResult {
	n.inFlight.Add(int64(len(cmds)))
	defer n.inFlight.Add(-int64(len(cmds)))
	attempt := func(cmds []command, withSource bool) []rueidis.RedisResult {
		if via == replicated && slices.ContainsFunc(cmds, command.mayWrite) {
			return b.sendReplicated(ctx, c, n, cmds, withSource)
		}
		return doMulti(ctx, c.client(via, n), cmds, withSource)
	}
	replies := attempt(cmds, false)
	if first := slices.IndexFunc(replies, lacksScript); first >= 0 {
		var again []int
		for i := first; i < len(replies); i++ {
			if !cmds[i].inOrder && (lacksScript(replies[i]) || !cmds[i].mayWrite() || b.isSignal(cmds[i]) || b.names.isWatched(cmds[i].key)) {
				again = append(again, i)
			}
		}
		resend(cmds, replies, again, func(cmds []command) []rueidis.RedisResult { return attempt(cmds, true) })
	}
	for i, reply := range replies {
		if reply.NonRedisError() != nil && ctx.Err() != nil { // a command timeout must not look like the caller's deadline
			replies[i] = rueidis.NewErrorResult(context.Cause(ctx))
		}
	}
	n.updateReplySize(replies)
	return replies
}

func failAll(n int, err error) []rueidis.RedisResult {
	return slices.Repeat([]rueidis.RedisResult{rueidis.NewErrorResult(err)}, n)
}

func pick(cmds []command, indexes []int) []command {
	picked := make([]command, len(indexes))
	for j, i := range indexes {
		picked[j] = cmds[i]
	}
	return picked
}

// resend passes the commands at these indexes to send, and replaces their replies with the new ones.
func resend(cmds []command, replies []rueidis.RedisResult, indexes []int, send func([]command) []rueidis.RedisResult) {
	for j, reply := range send(pick(cmds, indexes)) {
		replies[indexes[j]] = reply
	}
}
