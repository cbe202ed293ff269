package decorate_test

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

const (
	// patience is how long anything may take before it counts as a hang.
	patience = 30 * time.Second
	// bound is the staleness bound. It is long, so that a busy machine never passes for a dead link.
	bound = time.Minute
	// ttl is the default TTL.
	ttl = 5 * time.Minute
)

// layering says which layers a Cache has.
type layering string

const (
	memoryOnly layering = "memory"
	redisOnly  layering = "redis"
	layered    layering = "layered"
)

var (
	allLayerings = []layering{memoryOnly, redisOnly, layered}
	withRedis    = []layering{redisOnly, layered}
	withMemory   = []layering{memoryOnly, layered}
)

// env is one test's world: processes that share a namespace, a clock, a log and a source.
type env struct {
	t *testing.T
	plan
	layering  layering
	namespace string
	clock     *fakeClock
	source    *source
	logs      *observer.ObservedLogs
	// server is the shared one, and url is where new processes connect. Both are zero for memory only.
	server *redistest.Server
	url    string

	logger *zap.Logger
}

var namespaces atomic.Int64

// newEnv is for a test of one configuration. One that is memory only works in a synctest bubble.
func newEnv(t *testing.T, l layering, p plan) *env {
	t.Helper()
	core, logs := observer.New(zap.DebugLevel)
	e := &env{
		t: t, plan: p, layering: l, namespace: fmt.Sprint("t", namespaces.Add(1)),
		clock: newFakeClock(), source: newSource(t), logs: logs, logger: zap.New(core),
	}
	if l != memoryOnly {
		e.server = sharedServer(t)
		e.url = e.server.URL()
	}
	return e
}

// eachLayering runs a test that has keys of its own, or is the same under every plan. With no layerings
// given, it runs in all.
func eachLayering(t *testing.T, test func(*testing.T, *env), layerings ...layering) {
	t.Helper()
	for _, l := range orAll(layerings) {
		runIn(t, string(l), l, stringPlan, test)
	}
}

// eachPlan runs a test under each plan, in the given layerings or else in all.
func eachPlan(t *testing.T, test func(*testing.T, *env), layerings ...layering) {
	t.Helper()
	for _, l := range orAll(layerings) {
		for _, p := range plans {
			runIn(t, fmt.Sprint(l, "/", p.storage), l, p, test)
		}
	}
}

// eachReach is eachPlan, once for each kind of ref that covers the argument x.
func eachReach(t *testing.T, test func(*testing.T, *env, keys.Ref), layerings ...layering) {
	t.Helper()
	for _, l := range orAll(layerings) {
		for _, p := range plans {
			for _, r := range p.reaches {
				runIn(t, fmt.Sprint(l, "/", p.storage, "/", r.name), l, p, func(t *testing.T, e *env) { test(t, e, r.ref) })
			}
		}
	}
}

func runIn(t *testing.T, name string, l layering, p plan, test func(*testing.T, *env)) {
	t.Helper()
	t.Run(name, func(t *testing.T) {
		t.Parallel()
		test(t, newEnv(t, l, p))
	})
}

func orAll(layerings []layering) []layering {
	if len(layerings) == 0 {
		return allLayerings
	}
	return layerings
}

// process is a Cache, and stands for one instance of a service.
type process struct {
	*decorate.Cache
	env *env
	// backend is nil for memory only.
	backend *probe
	// items is the plan's family. It is nil if the process came from open.
	items *decorate.Family[arg, version]
}

// start returns a new process that has defined the plan's family.
func (e *env) start(opts ...decorate.Option) *process {
	e.t.Helper()
	p := e.open(opts...)
	p.items = define(p, e.key)
	return p
}

// open returns a new process without families, once it has tried to connect.
func (e *env) open(opts ...decorate.Option) *process {
	e.t.Helper()
	if e.layering == memoryOnly {
		return e.openOn(nil, opts...)
	}
	backend, err := redis.Open(e.url, redis.CommandTimeout(patience))
	succeed(e.t, err)
	p := e.openOn(backend, opts...)
	receive(e.t, p.backend.tried, "the first attempt to connect")
	return p
}

// openOn is open over any backend, and does not wait for it.
func (e *env) openOn(backend backends.Backend, opts ...decorate.Option) *process {
	e.t.Helper()
	p := &process{env: e}
	base := []decorate.Option{
		decorate.WithNamespace(e.namespace), decorate.WithClock(e.clock),
		decorate.WithStalenessBound(bound), decorate.WithLogger(e.logger),
	}
	if backend != nil {
		p.backend = newProbe(e.t, backend)
		base = append(base, decorate.WithBackend(p.backend))
	}
	if e.layering == redisOnly {
		base = append(base, decorate.LocalSize(0))
	}
	var err error
	p.Cache, err = decorate.New(append(base, opts...)...)
	succeed(e.t, err)
	e.t.Cleanup(func() { _ = p.Close() }) // a test may end with invalidations pending
	return p
}

// stored returns the namespace's keys in Redis, without the namespace and without the backend's own.
func (e *env) stored() []string {
	e.t.Helper()
	names, err := e.server.Do("KEYS", e.namespace+":[^~]*").AsStrSlice()
	succeed(e.t, err)
	for i, name := range names {
		names[i] = name[len(e.namespace)+1:]
	}
	slices.Sort(names)
	return names
}

// byHand runs a command on a key of the namespace, as someone with redis-cli would.
func (e *env) byHand(command, key string, args ...string) {
	e.t.Helper()
	succeed(e.t, e.server.Do(append([]string{command, e.namespace + ":" + key}, args...)...).Error())
}

func define[A, R any](p *process, key keys.Key[A, R], opts ...decorate.FamilyOption) *decorate.Family[A, R] {
	p.env.t.Helper()
	f, err := decorate.Define(p.Cache, key, opts...)
	succeed(p.env.t, err)
	return f
}

// get calls the plan's family with the source as its loader.
func (p *process) get(a arg) (version, error) {
	return p.items.Get(p.env.t.Context(), a, p.env.source.load)
}

// gets checks that a call returns want, from wherever.
func (p *process) gets(a arg, want version) {
	p.env.t.Helper()
	if got, err := p.get(a); err != nil || got != want {
		p.env.t.Fatalf("the call for %v gave %v, %v; want %v", a, got, err, want)
	}
}

// loads checks that a call runs the loader, and returns want.
func (p *process) loads(a arg, want version) {
	p.env.t.Helper()
	before := p.env.source.loads()
	p.gets(a, want)
	equal(p.env.t, fmt.Sprint("loads for ", a), p.env.source.loads()-before, 1)
}

// hits checks that a call returns want without running the loader.
func (p *process) hits(a arg, want version) {
	p.env.t.Helper()
	before := p.env.source.loads()
	p.gets(a, want)
	equal(p.env.t, fmt.Sprint("loads for ", a), p.env.source.loads()-before, 0)
}

// lacks checks that neither layer has the entry.
func (p *process) lacks(a arg) {
	p.env.t.Helper()
	if got, found, err := p.items.Peek(p.env.t.Context(), a); found || err != nil {
		p.env.t.Fatalf("Peek for %v gave %v, %v, %v; want nothing", a, got, found, err)
	}
}

func (p *process) invalidate(refs ...keys.Ref) {
	p.env.t.Helper()
	succeed(p.env.t, p.Invalidate(p.env.t.Context(), refs...))
}

func (p *process) set(a arg, v version) {
	p.env.t.Helper()
	succeed(p.env.t, p.items.Set(p.env.t.Context(), a, v))
}

// hear returns once p has been told of all that another process has invalidated or set. With L1 off it
// returns at once, since nothing may depend on that.
func (p *process) hear(other *process) {
	p.env.t.Helper()
	if p.env.layering == layered {
		marker, heard := p.backend.newMarker()
		succeed(p.env.t, other.backend.Backend.Invalidate(p.env.t.Context(), []backends.Scope{marker}))
		receive(p.env.t, heard, "the other process's signals")
	}
}

// eventuallyLacks is lacks for what only a push from Redis can bring about.
func (p *process) eventuallyLacks(a arg) {
	p.env.t.Helper()
	redistest.Eventually(p.env.t, "the entry is gone", func() bool {
		_, found, err := p.items.Peek(p.env.t.Context(), a)
		return !found && err == nil
	})
}

// warnings returns the messages of all warnings so far, one to a line.
func (e *env) warnings() string {
	var lines []string
	for _, entry := range e.logs.FilterLevelExact(zap.WarnLevel).All() {
		lines = append(lines, entry.Message)
	}
	return strings.Join(lines, "\n")
}
