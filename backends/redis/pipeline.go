package redis

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/redis/rueidis"
)

// A pipeline is bounded, in commands and in estimated bytes both ways, because all of its callers wait for its last reply.
const (
	maxPipelineCommands = 128
	maxPipelineBytes    = 256 << 10
)

// pipeline is one round trip to a master, for all callers that arrive before it is sent. They share its system calls,
// its timer and their common reads. It is sent as soon as its goroutine runs, and never waits for an earlier one.
//
// It has its own goroutine and deadline, for three reasons:
//   - rueidis ignores a context while its queue is full or another call redials.
//   - rueidis dials with the context of whichever call comes first, whose cancellation would fail the others.
//   - Callers with deadlines shorter than the command timeout would never open the breaker of a silent node.
type pipeline struct {
	node   *node
	report func(error) // to the node's breaker
	// ctx ends when the replies are in, or at the command timeout.
	ctx      *timedContext
	timeouts *timeouts

	// node.mu guards these until the pipeline is sent.
	cmds      []command
	shareable []int // indexes in cmds
	bytes     int

	finished sync.Once
	replies  []rueidis.RedisResult
	failure  error
}

// segment is the commands of one batch that go to one master, and their place in that master's pipeline.
type segment struct {
	pipeline *pipeline // nil if the node's breaker is open
	// first is the pipeline's index of the first command, which may be shared. The others follow from rest on.
	first, rest int
	// indexes is where each command is in the batch. It is nil if the segment is the whole batch.
	indexes []int
}

// enqueue adds commands to the node's unsent pipeline, or starts a new one.
func (b *Backend) enqueue(c *conns, via route, n *node, cmds []command) segment {
	bytes := n.estimateBytes(cmds)
	n.mu.Lock()
	defer n.mu.Unlock()
	var p *pipeline
	if via.shared() {
		p = n.unsent[via]
	}
	if p == nil || len(p.cmds)+len(cmds) > maxPipelineCommands || p.bytes+bytes > maxPipelineBytes {
		report := n.admit()
		if report == nil {
			return segment{}
		}
		p = &pipeline{node: n, report: report, ctx: b.timeouts.start(b.running), timeouts: &b.timeouts, cmds: n.buffer}
		n.buffer = nil
		if via.shared() {
			n.unsent[via] = p
		}
		b.spawn(func() { b.flush(c, via, p) })
	}
	first := p.addLocked(cmds[0])
	rest := len(p.cmds)
	p.cmds = append(p.cmds, cmds[1:]...)
	p.bytes += bytes
	return segment{pipeline: p, first: first, rest: rest}
}

// addLocked adds a command, unless it is shareable and already there, and returns its index.
func (p *pipeline) addLocked(cmd command) int {
	if cmd.shareable {
		if i := slices.IndexFunc(p.shareable, func(at int) bool { return p.cmds[at].key == cmd.key }); i >= 0 {
			return p.shareable[i]
		}
		p.shareable = append(p.shareable, len(p.cmds))
	}
	p.cmds = append(p.cmds, cmd)
	return len(p.cmds) - 1
}

// flush closes the pipeline to further commands, and sends it.
func (b *Backend) flush(c *conns, via route, p *pipeline) {
	n := p.node
	if n.inFlight.Load() > 0 {
		runtime.Gosched() // let callers that are ready to run add their commands
	}
	n.mu.Lock()
	if via.shared() && n.unsent[via] == p {
		n.unsent[via] = nil
	}
	n.mu.Unlock()
	replies := b.send(p.ctx, c, via, n, p.cmds)
	p.finish(replies, replies[len(replies)-1].NonRedisError())
	clear(p.cmds)
	if len(p.cmds) <= maxPipelineCommands {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.buffer = p.cmds[:0]
	}
}

// finish reports the outcome to the node's breaker, and then wakes the callers. Only the first call counts.
func (p *pipeline) finish(replies []rueidis.RedisResult, failure error) {
	p.finished.Do(func() {
		p.replies, p.failure = replies, failure
		p.node.recordOutcome(p.report, failure)
		p.timeouts.end(p.ctx)
	})
}

// await reports whether the pipeline ended before canceled was closed.
func (s *segment) await(canceled <-chan struct{}) bool {
	if s.pipeline == nil {
		return true
	}
	if done := s.pipeline.ctx.Done(); canceled == nil {
		<-done
	} else {
		select {
		case <-done:
		case <-canceled:
			return false
		}
	}
	s.pipeline.finish(nil, context.Cause(s.pipeline.ctx)) // after a timeout, flush may still be blocked in rueidis
	return true
}

// reply returns the reply to the segment's i-th command, once await has returned true.
func (s *segment) reply(i int) rueidis.RedisResult {
	switch {
	case s.pipeline == nil:
		return rueidis.NewErrorResult(errUnreachable)
	case s.pipeline.replies == nil:
		return rueidis.NewErrorResult(s.pipeline.failure)
	case i == 0:
		return s.pipeline.replies[s.first]
	}
	return s.pipeline.replies[s.rest+i-1]
}
