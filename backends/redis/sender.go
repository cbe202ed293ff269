package redis

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/redis/rueidis"
	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
)

const (
	// These keep one round trip well inside the command timeout.
	scopesPerBatch = 256
	bytesPerBatch  = 256 << 10
	// maxBatchHalvings leaves 16 scopes in a batch.
	maxBatchHalvings = 4
)

// batchSize is how many scopes share a round trip. It shrinks after a timeout, since on a slow link, or under a short
// command timeout, the replay would otherwise send the same batch for ever.
type batchSize struct{ halvings atomic.Int32 }

func (z *batchSize) get() int { return scopesPerBatch >> z.halvings.Load() }

// shrink is called when a batch of this many scopes has timed out.
func (z *batchSize) shrink(scopes int) {
	if scopes <= scopesPerBatch>>maxBatchHalvings {
		return
	}
	halvings := int32(1)
	for scopesPerBatch>>halvings >= scopes {
		halvings++
	}
	z.halvings.Store(halvings)
}

// grow is called when a whole call of this many scopes has succeeded.
func (z *batchSize) grow(scopes int) {
	if halvings := z.halvings.Load(); halvings > 0 && scopes > scopesPerBatch>>halvings {
		z.halvings.CompareAndSwap(halvings, halvings-1)
	}
}

// sender sends one call's tasks for one master, in order, and remembers what it has learnt of that master.
//
// A batch is one pipeline on one connection. If a task in it needs another try, the tasks behind it have run too
// early, so they are sent again with it. Repeating a removal or a signal is harmless.
type sender struct {
	b        *Backend
	topology *topology
	master   *node

	// down is why nothing more is sent: a round trip got no answer.
	down error
	// lagging is why the replicas did not confirm a change. Later ones are made without waiting, and fail with it.
	lagging error
	// scriptSignals says that the master has refused a plain signal, as it does when it is out of memory.
	scriptSignals bool
	// lost is the scripts whose source goes with the next batch.
	lost []*script
	// singly is how many of the next tasks are sent one at a time, by exec, which follows redirects.
	singly int
	// unlisted says that a family could not be listed for its sweep, and that this has been logged.
	unlisted bool
}

// batch is the commands for some tasks.
type batch struct {
	tasks []task
	via   route
	cmds  []command
	// places has an element for each task.
	places []taskCommands
	// listings is the index of the first command that lists a family for its sweep. Those come last.
	listings int
}

// taskCommands is where a task's commands are in a batch: its removal, if it has one, and from signal on its signal.
type taskCommands struct{ start, signal, end int }

func (s *sender) send(ctx context.Context, tasks []task) {
	for len(tasks) > 0 {
		if err := cmp.Or(s.down, ctx.Err()); err != nil {
			for _, t := range tasks {
				*t.failure = cmp.Or(*t.failure, err)
			}
			return
		}
		if t := tasks[0]; t.first && t.pass.needsSteps() {
			t.pass.err = s.searchInSteps(ctx, t.key, t.pass.matches)
			t.pass.state = passSearched
			if errors.Is(t.pass.err, errTimeout) {
				s.down = t.pass.err
			}
			continue
		}
		settled := s.sendBatch(ctx, tasks[:s.fit(tasks)])
		s.singly = max(s.singly-settled, 0)
		tasks = tasks[settled:]
	}
}

// fit returns how many of the tasks go in the next batch.
func (s *sender) fit(tasks []task) int {
	if s.redirectsAreHidden() {
		s.singly = max(s.singly, 1)
	}
	if s.singly > 0 {
		return 1
	}
	tasks = tasks[:min(len(tasks), s.b.batchSize.get())]
	bytes, searches := 0, 0
	for i, t := range tasks {
		bytes += len(t.key) + len(t.scope.Key) + len(t.scope.Member)
		for _, c := range t.scope.Match {
			bytes += len(c.Text)
		}
		if t.first {
			searches++
		}
		tooMuch := 3*bytes > bytesPerBatch || // each name is sent up to three times
			s.b.names.hidesMembers() && searches > maxRecordSearches
		if i > 0 && (tooMuch || t.first && t.pass.needsSteps()) {
			return i
		}
	}
	return len(tasks)
}

// redirectsAreHidden reports whether the master is so new that only a cluster client reaches it, which follows
// redirects by itself and out of order.
func (s *sender) redirectsAreHidden() bool {
	return slices.ContainsFunc(s.topology.direct[:], func(clients map[string]rueidis.Client) bool {
		return clients != nil && clients[s.master.addr] == nil
	})
}

// route returns the route for a change, given its usual one.
func (s *sender) route(usual route) route {
	if s.lagging != nil {
		return usual
	}
	return s.b.durable(usual)
}

// sendBatch returns how many of the tasks, from the first on, have their result. The rest must be sent again.
func (s *sender) sendBatch(ctx context.Context, tasks []task) int {
	bt := s.build(tasks)
	var replies []rueidis.RedisResult
	if s.singly > 0 {
		replies = s.b.exec(ctx, bt.via, bt.cmds)
	} else {
		s.pin(bt.cmds[:bt.listings])
		replies = s.b.dispatch(ctx, bt.via, bt.cmds, func() {})
	}
	if bt.listings < len(bt.cmds) {
		defer s.b.sweeper.request()
	}
	settled, needsSweep := s.learn(bt, replies), false
	for i, t := range tasks[:settled] {
		at := bt.places[i]
		err := firstError(replies[at.start : at.signal+1])
		if t.pass != nil {
			if at.start < at.signal {
				t.pass.err = replies[at.start].Error()
			}
			err = cmp.Or(t.pass.err, err)
		}
		*t.failure = cmp.Or(*t.failure, err, s.lagging)
		needsSweep = needsSweep || t.scope.Reach == backends.WholeFamily && *t.failure == nil
	}
	if needsSweep {
		s.checkListings(ctx, bt.cmds[bt.listings:], replies[bt.listings:])
	}
	return settled
}

// build uses the tracking connection if there is an exact entry to delete, because NOLOOP then hides the deletion
// from this process.
func (s *sender) build(tasks []task) batch {
	b, usual, searches := s.b, plain, 0
	for _, t := range tasks {
		if isExactEntry(*t.scope) {
			usual = tracked
		}
		if t.first {
			searches++
		}
	}
	bt := batch{tasks: tasks, via: s.route(usual), cmds: make([]command, 0, 3*len(tasks)), places: make([]taskCommands, len(tasks))}
	var listings []command
	for i, t := range tasks {
		scope, start := *t.scope, len(bt.cmds)
		switch {
		case isExactEntry(scope):
			bt.cmds = append(bt.cmds, command{name: "UNLINK", key: t.key})
		case scope.Reach == backends.OneEntry:
			bt.cmds = append(bt.cmds, b.removal(bt.via, t.key, b.names.Member(scope.Family, scope.Key, scope.Member), "member"))
		case scope.Reach == backends.Partition:
			bt.cmds = append(bt.cmds, b.removal(bt.via, t.key, "", "partition"))
		case t.pass == nil:
			// Each try has a new generation. One that was set twice could replace another process's, and so bring back
			// what that has invalidated.
			generation := b.names.newGeneration(scope.Family)
			b.generations.Store(scope.Family, generation) // safe even if the removal fails: every read checks it
			bt.cmds = append(bt.cmds, b.scripts.generation.call(t.key, generation, flag(true)))
			listings = append(listings, b.listForSweep(scope.Family, generation))
		case t.first && t.pass.state != passSearched:
			bt.cmds = append(bt.cmds, b.searchAtOnce(bt.via, t.key, t.pass.matches, searches))
		}
		kind, detail := describe(scope)
		name, signal := b.signalName(t.key, kind, scope.Family, scope.Key, detail), len(bt.cmds)
		if s.scriptSignals {
			bt.cmds = append(bt.cmds, b.scriptedSignal(name))
		} else {
			bt.cmds = b.appendPlainSignal(bt.cmds, name)
		}
		bt.places[i] = taskCommands{start, signal, len(bt.cmds)}
	}
	bt.listings = len(bt.cmds)
	bt.cmds = append(bt.cmds, listings...)
	return bt
}

// removal returns a call of invalidate.lua, for the given route.
func (b *Backend) removal(via route, key, field, op string, args ...string) command {
	return b.scripts.invalidate.call(key, append([]string{field, "0", op, flag(via != plain)}, args...)...)
}

// pin has the commands run on the sender's master or not at all. The first use of each lost script loads it.
func (s *sender) pin(cmds []command) {
	for i := range cmds {
		cmds[i].inOrder, cmds[i].redirected = true, s.master
		if at := slices.Index(s.lost, cmds[i].script); at >= 0 {
			cmds[i].withSource = true
			s.lost = slices.Delete(s.lost, at, at+1)
		}
	}
}

// learn notes what another try must do differently, and returns the index of the first task that needs one.
func (s *sender) learn(bt batch, replies []rueidis.RedisResult) (settled int) {
	settled = len(bt.tasks)
	pinned, scripted := s.singly == 0, s.scriptSignals
	oneByOne := false
	for i, t := range bt.tasks {
		at, again := bt.places[i], false
		for j := at.start; j < at.end; j++ {
			reply, cmd := replies[j], bt.cmds[j]
			switch err := reply.Error(); {
			case err == nil:
				if j < at.signal && t.pass != nil && isTooLarge(reply) {
					t.pass.state, again = passTooLarge, true
				}
			case errors.Is(err, errNotReplicated): // which hides the reply
				s.lagging, again = err, true
			case !refusedByServer(err):
				if pinned { // otherwise the silent master may be the target of a redirect
					s.down = err
				}
			case pinned && isRedirect(reply):
				oneByOne, again = true, true
			case pinned && lacksScript(reply):
				// exec sends every source, which is the way out if this batch had the script's, and still it was missing.
				oneByOne = oneByOne || slices.ContainsFunc(bt.cmds[:j], func(c command) bool { return c.withSource && c.script == cmd.script })
				if !slices.Contains(s.lost, cmd.script) {
					s.lost = append(s.lost, cmd.script)
				}
				again = true
			case j == at.signal && !scripted && firstError(replies[at.start:j]) == nil:
				s.scriptSignals, again = true, true
			}
		}
		if again {
			settled = min(settled, i)
		}
	}
	if oneByOne {
		s.singly = len(bt.tasks) // of which send takes off those that are settled
	}
	if errors.Is(s.down, errTimeout) {
		s.b.batchSize.shrink(len(bt.tasks))
	}
	return settled
}

// checkListings follows the redirects of the commands that list families for their sweep, and logs a failure. The
// invalidation itself has taken effect all the same.
func (s *sender) checkListings(ctx context.Context, cmds []command, replies []rueidis.RedisResult) {
	if slices.ContainsFunc(replies, isRedirect) {
		replies = s.b.exec(ctx, plain, cmds)
	}
	if err := firstError(replies); err != nil && !errors.Is(err, errNotReplicated) && !s.unlisted {
		s.unlisted = true
		s.b.host.Logger.Warn("an invalidated family could not be listed for its sweep, so its old data stays in Redis until it expires; "+
			"invalidate the family again once the cause is gone", zap.Error(s.b.redact(err)))
	}
}
