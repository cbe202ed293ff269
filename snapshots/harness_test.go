package snapshots_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/snapshots"
)

// world is a source, a store and perhaps a Redis, and the settings of the processes that start next.
type world struct {
	*testing.T
	at      topology
	plan    plan
	objects *objects
	masters []*redistest.Server

	url, namespace string
	config         snapshots.Config
	options        []decorate.Option
	// store replaces the objects, and backend wraps a process's, if they are set.
	store   snapshots.Store
	backend func(*redis.Backend) backends.Backend
	// padding lengthens each text.
	padding int

	mu        sync.Mutex
	revisions map[arg]int
}

func newWorld(t *testing.T, at topology, p plan) *world {
	w := &world{T: t, at: at, plan: p, objects: newObjects(), namespace: rand.Text()[:10], revisions: map[arg]int{}}
	w.url, w.masters = at.servers(t)
	return w
}

func must(t testing.TB, err error) {
	if err != nil {
		t.Helper()
		t.Fatal(err)
	}
}

func (w *world) revision(a arg) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.revisions[a]
}

// change changes the source, and tells no cache.
func (w *world) change(chosen choice) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, a := range args {
		if chosen(a) {
			w.revisions[a]++
		}
	}
}

// wipe removes the world's keys from Redis.
func (w *world) wipe() {
	for _, s := range w.masters {
		must(w, s.Do("EVAL", "for _, key in ipairs(redis.call('KEYS', ARGV[1])) do redis.call('DEL', key) end return 1", "0", w.namespace+"*").Error())
	}
}

// seed leaves a snapshot of every entry, and a cold family.
func (w *world) seed() {
	w.Helper()
	w.flushed().stop()
	w.wipe()
}

// flushed returns a process that has loaded every entry and flushed.
func (w *world) flushed() *process {
	w.Helper()
	p := w.warm()
	p.expect(all)
	p.flush()
	return p
}

// process is a Cache with what it has logged and observed.
type process struct {
	*decorate.Cache
	family
	w     *world
	tap   *tap
	logs  *observer.ObservedLogs
	loads atomic.Int64

	mu     sync.Mutex
	events []decorate.Event
}

// stranger returns a process that has not defined the family.
func (w *world) stranger() *process {
	w.Helper()
	core, logs := observer.New(zap.InfoLevel)
	p := &process{w: w, tap: &tap{objects: w.objects}, logs: logs}
	opts := []decorate.Option{
		decorate.WithSnapshots(p.tap), decorate.WithNamespace(w.namespace), decorate.WithLogger(zap.New(core)),
		decorate.WithObserver(p.observe), decorate.TTL(24 * time.Hour),
	}
	if w.store != nil {
		opts[0] = decorate.WithSnapshots(w.store)
	}
	if w.url != "" {
		const patience = 30 * time.Second // a busy machine must not pass for an outage
		opened, err := redis.Open(w.url, redis.CommandTimeout(patience))
		must(w, err)
		var backend backends.Backend = opened
		if w.backend != nil {
			backend = w.backend(opened)
		}
		opts = append(opts, decorate.WithBackend(backend), decorate.WithStalenessBound(patience))
	}
	var err error
	p.Cache, err = decorate.New(slices.Concat(opts, w.plan.options, w.options)...)
	must(w, err)
	w.Cleanup(func() {
		if _ = p.Close(); w.Failed() { // the test may have broken its store
			w.Logf("a process logged:\n%s", p.log())
		}
	})
	return p
}

// start returns a process that has defined the family, and whose calls to the store pass the hook, if any.
func (w *world) start(h hook) *process {
	w.Helper()
	p := w.stranger()
	p.tap.intercept(h)
	p.define()
	return p
}

// warm returns a process whose restore is over.
func (w *world) warm() *process {
	w.Helper()
	p := w.start(nil)
	p.awaitWarm()
	return p
}

func (p *process) define() {
	p.w.Helper()
	var err error
	p.family, err = p.w.plan.define(p, decorate.Snapshot(p.w.config))
	must(p.w, err)
}

func (p *process) status() snapshots.Status { return p.family.SnapshotStatus() }

func (p *process) awaitWarm() {
	p.w.Helper()
	redistest.Eventually(p.w, "the family is warm", func() bool { return p.status().Warm })
}

func (p *process) flush() {
	p.w.Helper()
	must(p.w, p.FlushSnapshot(p.w.Context()))
}

// stop closes without a flush.
func (p *process) stop() {
	p.w.Helper()
	must(p.w, p.Close())
}

// invalidate changes entries in the source, and invalidates them.
func (p *process) invalidate(entries ...arg) {
	p.w.Helper()
	for _, a := range entries {
		p.w.change(only(a))
		must(p.w, p.Invalidate(p.w.Context(), p.w.plan.entry(a)))
	}
}

// read checks that the cache agrees with the source on the entry, and reports whether it had to load.
func (p *process) read(a arg) (loaded bool) {
	p.w.Helper()
	before := p.loads.Load()
	if current, err := p.get(p.w.Context(), a, p.w.revision(a)); err != nil || !current {
		p.w.Errorf("%v is not at its revision %d; the error is %v", a, p.w.revision(a), err)
	}
	return p.loads.Load() > before
}

// readAll returns the entries that were loaded.
func (p *process) readAll() []arg {
	p.w.Helper()
	return chosen(p.read)
}

// expect reads every entry, and checks that just these are loaded.
func (p *process) expect(loaded choice) {
	p.w.Helper()
	if got, want := p.readAll(), chosen(loaded); !slices.Equal(got, want) {
		p.w.Errorf("loaded %v, want %v", got, want)
	}
}

func chosen(c choice) []arg {
	return slices.DeleteFunc(slices.Clone(args), func(a arg) bool { return !c(a) })
}

func (p *process) log() string {
	var lines strings.Builder
	for _, entry := range p.logs.All() {
		fmt.Fprintln(&lines, entry.Message, entry.ContextMap())
	}
	return lines.String()
}

func (p *process) awaitLog(part string) {
	p.w.Helper()
	redistest.Eventually(p.w, "the log says "+part, func() bool { return strings.Contains(p.log(), part) })
}

func (p *process) observe(_ context.Context, e decorate.Event) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.events = append(p.events, e)
}

func (p *process) observed(kind decorate.EventKind) []decorate.Event {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.events), func(e decorate.Event) bool { return e.Kind != kind })
}
