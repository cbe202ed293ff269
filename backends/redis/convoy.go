package redis

import (
	"context"
	"runtime"
	"slices"
	"sync"

	"github.com/redis/rueidis"
)

// A convoy takes so many commands, and about so many bytes there and back, before the next caller begins another.
// All of its callers wait for its last reply.
const (
	maxConvoy      = 128
	maxConvoyBytes = 256 << 10
)

// convoy is one round trip to a master, for all callers who come while it forms. They share its system calls, its
// timer and the reads that they have in common. It never waits for Redis, only for its turn on a processor.
//
// It runs on a goroutine and a deadline of its own, for three reasons. rueidis ignores a context while its queue is
// full or another call redials. It dials with the context of whichever call comes first, whose cancellation would
// fail the others. And callers whose deadlines are shorter than the command timeout would never find out that a node
// is silent, so its breaker would stay closed.
type convoy struct {
	node   *node
	report func(error)
	// limit ends when there are replies, or the time is up.
	limit  context.Context
	cancel context.CancelFunc

	// The node's lock guards these while it forms. common is where the commands are that callers may share.
	cmds   []command
	common []int
	bytes  int

	ended   sync.Once
	replies []rueidis.RedisResult
	failure error
}

// seat is the commands of a wave that go to one master, and where they are in its convoy.
type seat struct {
	// convoy is nil if the node's breaker is open.
	convoy *convoy
	// first is the place of the first command, and the others follow from rest on.
	first, rest int
	// at is where each command is in the wave. It is nil if they are all of it.
	at []int
}

// join adds commands to the convoy that is forming for a node, or begins one.
func (b *Backend) join(c *conns, via route, n *node, cmds []command) seat {
	bytes := n.weigh(cmds)
	n.mu.Lock()
	defer n.mu.Unlock()
	var v *convoy
	if via.shared() {
		v = n.forming[via]
	}
	if v == nil || len(v.cmds)+len(cmds) > maxConvoy || v.bytes+bytes > maxConvoyBytes {
		report := n.admit()
		if report == nil {
			return seat{}
		}
		v = &convoy{node: n, report: report, cmds: n.spare}
		v.limit, v.cancel = context.WithTimeoutCause(b.running, b.timeout, errTimeout)
		if n.spare = nil; via.shared() {
			n.forming[via] = v
		}
		b.spawn(func() { b.drive(c, via, v) })
	}
	s := seat{convoy: v, first: v.placeOf(cmds[0])}
	s.rest, v.cmds, v.bytes = len(v.cmds), append(v.cmds, cmds[1:]...), v.bytes+bytes
	return s
}

// weigh estimates the bytes of commands and their replies.
func (n *node) weigh(cmds []command) int {
	bytes := len(cmds) * int(n.replySize.Load())
	for _, cmd := range cmds {
		for _, arg := range cmd.args {
			bytes += len(arg)
		}
	}
	return bytes
}

// noteSize has the estimate follow large replies at once, and small ones slowly.
func (n *node) noteSize(replies []rueidis.RedisResult) {
	bytes := 0
	for _, reply := range replies {
		message, _ := reply.ToMessage()
		bytes += message.CacheSize()
	}
	n.replySize.Store(max(int64(bytes/len(replies)), n.replySize.Load()*7/8))
}

// placeOf adds a command, unless it is one to share that the convoy has already.
func (v *convoy) placeOf(cmd command) int {
	if cmd.common {
		if i := slices.IndexFunc(v.common, func(at int) bool { return v.cmds[at].key == cmd.key }); i >= 0 {
			return v.common[i]
		}
		v.common = append(v.common, len(v.cmds))
	}
	v.cmds = append(v.cmds, cmd)
	return len(v.cmds) - 1
}

func (b *Backend) drive(c *conns, via route, v *convoy) {
	n := v.node
	if n.queued.Load() > 0 {
		runtime.Gosched() // callers who are ready to run get to join
	}
	n.mu.Lock()
	if via.shared() && n.forming[via] == v {
		n.forming[via] = nil
	}
	n.mu.Unlock()
	replies := b.send(v.limit, c, via, n, v.cmds)
	v.end(replies, replies[len(replies)-1].NonRedisError())
	if clear(v.cmds); len(v.cmds) <= maxConvoy {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.spare = v.cmds[:0]
	}
}

// end tells the node's breaker how the convoy went, and then its callers. Only the first call counts.
func (v *convoy) end(replies []rueidis.RedisResult, failure error) {
	v.ended.Do(func() {
		v.replies, v.failure = replies, failure
		v.node.judge(v.report, failure)
		v.cancel()
	})
}

// await reports whether the convoy was over before left was closed.
func (s *seat) await(left <-chan struct{}) bool {
	if s.convoy == nil {
		return true
	}
	if over := s.convoy.limit.Done(); left == nil {
		<-over
	} else {
		select {
		case <-over:
		case <-left:
			return false
		}
	}
	s.convoy.end(nil, context.Cause(s.convoy.limit))
	return true
}

// reply answers the seat's i-th command, once it has been awaited.
func (s *seat) reply(i int) rueidis.RedisResult {
	switch {
	case s.convoy == nil:
		return rueidis.NewErrorResult(errUnreachable)
	case s.convoy.replies == nil:
		return rueidis.NewErrorResult(s.convoy.failure)
	case i == 0:
		return s.convoy.replies[s.first]
	}
	return s.convoy.replies[s.rest+i-1]
}
