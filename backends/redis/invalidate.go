package redis

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/cachewrap/cachewrap/backends"
)

const (
	// maxOrderedRun is the most consecutive scopes of one family that wait for each other across a cluster's masters.
	// A longer run is a bulk change, in which a round trip for each scope would cost too much.
	maxOrderedRun = 16
	// maxPasses is the most times that one call searches a partition, if other scopes come between its matches.
	maxPasses = 8
)

// task is one scope's place in the order of an Invalidate: its removal, and then its signal.
type task struct {
	scope *backends.Scope
	// failure is the scope's result. A match can have two tasks, and fails if either does.
	failure *error
	key     string
	// pass is set for a match. Its first task removes for all of its matches, and the others only signal.
	pass  *pass
	first bool
}

// Invalidate implements [backends.Backend].
//
// The scopes take effect in order, because an outer family may be built from an inner one:
//  1. The outer entry is removed first.
//  2. A reader loads it again, from the inner entry's old value.
//  3. The inner entry is removed, and the outer one keeps what was built from it.
func (b *Backend) Invalidate(ctx context.Context, scopes []backends.Scope) error {
	if len(scopes) == 0 {
		return nil
	}
	c := b.conns.Load()
	if c == nil {
		return cmp.Or(ctx.Err(), errUnreachable)
	}
	failures := make([]error, len(scopes))
	d := delivery{b: b, topology: c.topology.Load()}
	passes, merged := planPasses(scopes)
	d.run(ctx, scopes, passes, failures)
	if merged && cmp.Or(failures...) == nil {
		d.run(ctx, scopes, passes, failures) // for what is built from a match whose last pass came after it
	}
	err := b.redact(cmp.Or(failures...))
	if err == nil {
		b.batchSize.grow(len(scopes))
	}
	if err == nil || !slices.Contains(failures, nil) {
		return err
	}
	partial := &backends.PartialError{Failed: make([]bool, len(scopes)), Err: err}
	for i, failure := range failures {
		partial.Failed[i] = failure != nil
	}
	return partial
}

// delivery is one call's use of the masters.
type delivery struct {
	b        *Backend
	topology *topology
	senders  []*sender
}

func (d *delivery) senderFor(key string) *sender {
	master := d.topology.owner(key)
	for _, s := range d.senders {
		if s.master == master {
			return s
		}
	}
	d.senders = append(d.senders, &sender{b: d.b, topology: d.topology, master: master})
	return d.senders[len(d.senders)-1]
}

// run puts each scope's error at its index of failures.
func (d *delivery) run(ctx context.Context, scopes []backends.Scope, passes map[int][]int, failures []error) {
	tasks := make([]task, 0, len(scopes))
	for start, end := 0, 0; start < len(scopes); start = end {
		earlier := len(tasks)
		for ; end < len(scopes) && scopes[end].Family == scopes[start].Family; end++ {
			if s := &scopes[end]; s.Reach != backends.Matching {
				tasks = append(tasks, task{scope: s, failure: &failures[end], key: d.b.names.keyOfScope(*s)})
			} else if indexes := passes[end]; indexes != nil {
				p, key := &pass{}, d.b.names.keyOfScope(*s)
				for j, i := range indexes {
					p.matches = append(p.matches, d.b.names.storedMatch(scopes[i]))
					tasks = append(tasks, task{scope: &scopes[i], failure: &failures[i], key: key, pass: p, first: j == 0})
				}
			}
		}
		if end-start > maxOrderedRun && len(d.topology.masters) > 1 {
			d.sendInOrder(ctx, tasks[:earlier])
			d.sendAtOnce(ctx, tasks[earlier:])
			tasks = tasks[:0]
		}
	}
	d.sendInOrder(ctx, tasks)
}

// sendInOrder has a task wait for the one before it, if that is for another master.
func (d *delivery) sendInOrder(ctx context.Context, tasks []task) {
	for len(tasks) > 0 {
		s, n := d.senderFor(tasks[0].key), 1
		for n < len(tasks) && d.topology.owner(tasks[n].key) == s.master {
			n++
		}
		s.send(ctx, tasks[:n])
		tasks = tasks[n:]
	}
}

// sendAtOnce keeps the order only among the tasks for each master.
func (d *delivery) sendAtOnce(ctx context.Context, tasks []task) {
	bySender := map[*sender][]task{}
	for _, t := range tasks {
		s := d.senderFor(t.key)
		bySender[s] = append(bySender[s], t)
	}
	var sending sync.WaitGroup
	for s, own := range bySender {
		sending.Go(func() { s.send(ctx, own) })
	}
	sending.Wait()
}

// planPasses maps each index of scopes at which a partition is searched to the indexes of the matches that it is
// searched for. Consecutive matches on a partition share a pass. If that leaves more than maxPasses, there are two
// instead, at the first match and at the last. Each match then still takes effect once before the scopes that
// follow it, and once after those that precede it. merged says that this has happened.
func planPasses(scopes []backends.Scope) (passes map[int][]int, merged bool) {
	type partition struct{ family, key string }
	runsOf := map[partition][][]int{}
	for i, s := range scopes {
		if s.Reach != backends.Matching {
			continue
		}
		p := partition{s.Family, s.Key}
		runs := runsOf[p]
		if last := len(runs) - 1; last >= 0 && runs[last][0]+len(runs[last]) == i {
			runs[last] = append(runs[last], i)
		} else {
			runsOf[p] = append(runs, []int{i})
		}
	}
	if len(runsOf) == 0 {
		return nil, false
	}
	passes = map[int][]int{}
	for _, runs := range runsOf {
		if len(runs) > maxPasses {
			passes[runs[0][0]] = slices.Concat(runs...)
			passes[runs[len(runs)-1][0]] = slices.Concat(runs[1:]...)
			merged = true
			continue
		}
		for _, run := range runs {
			passes[run[0]] = run
		}
	}
	return passes, merged
}

// keyOfScope returns the key that the scope's removal changes.
func (n names) keyOfScope(s backends.Scope) string {
	switch {
	case isExactEntry(s):
		return n.Entry(s.Family, s.Key)
	case s.Reach == backends.OneEntry, s.Reach == backends.Partition, s.Reach == backends.Matching:
		return n.Partition(s.Family, s.Key)
	}
	return n.generation(s.Family)
}

func isExactEntry(s backends.Scope) bool { return s.Reach == backends.OneEntry && s.Member == "" }
