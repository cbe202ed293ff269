package soak

import (
	"context"
	"flag"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

var (
	leastOps    = flag.Int64("ops", 5000, "the least number of operations on each topology")
	leastFaults = flag.Int("faults", len(faultKinds), "the least number of faults on each topology")
	seedFlag    = flag.Uint64("seed", 0, "the seed of the operations and faults, whose timing still varies; 0 picks one")
)

func TestSoak(t *testing.T) {
	t.Parallel()
	for name, start := range topologies {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			soak(t, start(t))
		})
	}
}

func soak(t *testing.T, d deployment) {
	src := newSource(t, true, false, true, false)
	h := src.history
	s := &saboteur{t: t, dice: rand.New(rand.NewPCG(src.seed, 0)), deployment: d, done: map[string]int{}}
	var subjects []subject
	for id := range h.hasL1 {
		in := newInstance(t, id, d, src)
		s.instances, subjects = append(s.instances, in), append(subjects, in)
	}
	awaitLinks := func() {
		for _, in := range s.instances {
			redistest.Eventually(t, "an instance hears Redis", in.tap.heard)
		}
	}

	awaitLinks()
	ops, stop := startWork(t, src, subjects, allOperations)
	for s.count() < *leastFaults || ops.Load() < *leastOps {
		time.Sleep(upTo(s.dice, stalenessBound))
		if s.strike(); s.dice.IntN(2) == 0 { // otherwise the next fault may hit a recovery
			awaitLinks()
		}
	}
	awaitLinks()
	time.Sleep(3 * stalenessBound / 2) // for reads that the last fault's invalidations bind
	stop()
	for _, in := range s.instances {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		succeed(t, in.Shutdown(ctx))
		cancel()
	}

	elapsed := h.now()
	t.Logf("%d operations and %d faults in %v, of which the process stalled for %v: %v",
		ops.Load(), s.count(), elapsed.Round(time.Second), (elapsed - h.steady()(elapsed)).Round(time.Millisecond), s.done)
	v := check(h)
	t.Log(v)
	for r := range rules {
		for _, violation := range v.violations[r][:min(len(v.violations[r]), 5)] {
			t.Errorf("%v: %s", r, violation)
		}
		if r <= rightValue && v.constrained[r] == 0 {
			t.Errorf("%v: the rule constrained no read, so the run says nothing about it", r)
		}
	}
	reads, illegal := linearize(h)
	if t.Logf("porcupine judged %d reads", reads); illegal != nil {
		t.Errorf("porcupine finds no legal order for %v", illegal)
	}
}

// newSource begins a history with as many instances as hasL1 has elements.
func newSource(t *testing.T, hasL1 ...bool) *source {
	seed := *seedFlag
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Log("seed", seed)
	return &source{history: &history{clock: newClock(t), hasL1: hasL1}, seed: seed}
}

// startWork runs workers on each subject until stop is called, and counts their operations.
func startWork(t *testing.T, src *source, subjects []subject, operations []operation) (ops *atomic.Int64, stop func()) {
	const workersEach = 4
	ops = new(atomic.Int64)
	ctx, cancel := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	for i := range workersEach * len(subjects) {
		id := i / workersEach
		w := &worker{src.history, rand.New(rand.NewPCG(src.seed, ^uint64(i))), src, id, subjects[id]}
		workers.Go(func() {
			// The pause keeps an instance that answers from memory from starving the others.
			for w.sleep(ctx, upTo(w.dice, 4*time.Millisecond)) == nil {
				w.step(operations)
				ops.Add(1)
			}
		})
	}
	stop = func() { cancel(); workers.Wait() }
	t.Cleanup(stop)
	return ops, stop
}
