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
	leastOps    = flag.Int64("ops", 2000, "the least number of operations in each run")
	leastFaults = flag.Int("faults", 0, "the least number of faults in each run; 0 makes a short run, with one each of most kinds")
	everyRun    = flag.Bool("all", false, "run every topology with both ways of signalling")
	seedFlag    = flag.Uint64("seed", 0, "the seed of the operations and faults, whose timing still varies; 0 picks one")
)

// run is a topology with a way of signalling.
type run struct {
	name   string
	start  func(t *testing.T, serverArgs ...string) deployment
	pubSub bool
	// long leaves the run out unless -all is set.
	long bool
}

var runs = []run{
	{name: "cluster", start: startCluster},
	{name: "cluster with PubSub", start: startCluster, pubSub: true},
	{name: "sentinel", start: startSentinel},
	{name: "sentinel with PubSub", start: startSentinel, pubSub: true, long: true},
	{name: "single", start: startSingle},
	{name: "single with PubSub", start: startSingle, pubSub: true, long: true},
}

// denyTracking makes a server like a managed one that has no client-side caching.
var denyTracking = []string{"--user", "default", "on", "nopass", "~*", "&*", "+@all", "-client|tracking"}

func TestSoak(t *testing.T) {
	t.Parallel()
	verdicts := make([]*verdict, len(runs))
	t.Cleanup(func() {
		total := &verdict{}
		for _, v := range verdicts {
			if v != nil {
				total.add(v)
			}
		}
		t.Log("in all:", total)
	})
	for i, r := range runs {
		if *everyRun || !r.long {
			t.Run(r.name, func(t *testing.T) {
				t.Parallel()
				verdicts[i] = soak(t, r)
			})
		}
	}
}

// member is an instance of the service, in this process or in another.
type member interface {
	subject
	health() Health
	shutDown() error
}

// fleet is the members of one run. The last is remote.
type fleet struct {
	members []member
	links   []links
	remote  *remote
}

func startFleet(t *testing.T, s Settings, addrs []string, src *source) *fleet {
	f := &fleet{}
	for id, hasL1 := range src.history.hasL1 {
		s.HasL1 = hasL1
		w := home{src, newLinks(t, addrs), id}
		f.links = append(f.links, w.links)
		if id == len(src.history.hasL1)-1 {
			f.remote = startRemote(t, s, w)
			f.members = append(f.members, f.remote)
			continue
		}
		in, err := newInstance(s, w)
		succeed(t, err)
		t.Cleanup(func() { _ = in.Close() }) // a run that got to its end has checked Shutdown
		f.members = append(f.members, in)
	}
	return f
}

func (f *fleet) awaitLinks(t *testing.T) {
	for _, m := range f.members {
		redistest.Eventually(t, "an instance hears Redis", func() bool { return m.health().Heard })
	}
}

func (f *fleet) awaitWarmth(t *testing.T) {
	for _, m := range f.members {
		redistest.Eventually(t, "an instance finds every family warm", func() bool { return m.health().Warm })
	}
}

func (f *fleet) shutDown(t *testing.T) {
	var closing sync.WaitGroup
	for _, m := range f.members {
		closing.Go(func() {
			if err := m.shutDown(); err != nil {
				t.Error(err)
			}
		})
	}
	closing.Wait()
}

func soak(t *testing.T, r run) *verdict {
	var serverArgs []string
	if r.pubSub {
		serverArgs = denyTracking
	}
	d, src := r.start(t, serverArgs...), newSource(t, true, false, true, false, true)
	f := startFleet(t, Settings{URL: d.url, SnapshotDir: t.TempDir(), Replicas: d.replicas, PubSub: r.pubSub}, d.addrs, src)
	h, s := src.history, newSaboteur(t, d, f, src)
	f.awaitLinks(t)
	f.awaitWarmth(t) // a process that has never seen a family warm restores it without waiting for the journal

	subjects := make([]subject, len(f.members))
	for i, m := range f.members {
		subjects[i] = m
	}
	ops, stop := startWork(t, src, subjects)
	redistest.Eventually(t, "the work has begun", func() bool { return ops.Load() > 500 })
	for s.count() < max(*leastFaults, len(s.kinds)) || ops.Load() < *leastOps {
		time.Sleep(upTo(s.dice, stalenessBound))
		if s.strike(); s.dice.IntN(2) == 0 { // otherwise the next fault may hit a recovery
			f.awaitLinks(t)
		}
	}
	f.awaitLinks(t)
	s.ensureRestore()
	time.Sleep(3 * stalenessBound / 2) // for reads that the last fault's invalidations bind
	stop()
	f.shutDown(t)

	v := check(h)
	v.operations, v.faults = int(ops.Load()), s.done
	var illegal []string
	v.linearized, illegal = linearize(h)
	t.Logf("in %v: %v", h.now().Round(time.Second), v)
	for r := range rules {
		for _, violation := range v.violations[r][:min(len(v.violations[r]), 5)] {
			t.Errorf("%v: %s", r, violation)
		}
		if r <= rightValue && v.constrained[r] == 0 {
			t.Errorf("%v: the rule constrained no read, so the run says nothing about it", r)
		}
	}
	if illegal != nil {
		t.Errorf("porcupine finds no legal order for %v", illegal)
	}
	return v
}

// newSource begins a history with as many instances as hasL1 has elements.
func newSource(t *testing.T, hasL1 ...bool) *source {
	seed := *seedFlag
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Log("seed", seed)
	return &source{history: newHistory(newClock(t), hasL1...), seed: seed}
}

// startWork runs workers on each subject until stop is called, and counts their operations.
func startWork(t *testing.T, src *source, subjects []subject) (ops *atomic.Int64, stop func()) {
	const workersEach = 4
	ops = new(atomic.Int64)
	ctx, cancel := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	for i := range workersEach * len(subjects) {
		id := i / workersEach
		w := &worker{src.history, rand.New(rand.NewPCG(src.seed, ^uint64(i))), src, id, subjects[id]}
		workers.Go(func() {
			for w.rest(ctx) == nil {
				w.step()
				ops.Add(1)
			}
		})
	}
	stop = func() { cancel(); workers.Wait() }
	t.Cleanup(stop)
	return ops, stop
}
