package decorate_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

const (
	// ripe is the age at which a value is due for a refresh, and grace is how long an expired one is kept.
	ripe  = time.Minute
	grace = 10 * time.Minute
	// brief is a timeout that a test lets pass on real time. Nothing has to happen within it.
	brief = 10 * time.Millisecond
)

var (
	errNoRow    = errors.New("no such row")
	distributed = decorate.SingleFlight(decorate.FlightDistributed)
)

func isRipe(_ version, age time.Duration) bool { return age >= ripe }

func isV1(v version) bool { return v == v1 }

func giveV2(context.Context, arg) (version, error) { return v2, nil }

func fallBackToV2(context.Context, arg, error) (version, error) { return v2, nil }

func noRow(context.Context, arg) (version, error) { return false, errNoRow }

// bubbled has a test run in a synctest bubble when it is memory only, which [env.until] relies on.
func bubbled(test func(*testing.T, *env)) func(*testing.T, *env) {
	return func(t *testing.T, e *env) {
		if e.layering != memoryOnly {
			test(t, e)
			return
		}
		synctest.Test(t, func(t *testing.T) { test(t, newEnv(t, memoryOnly, e.plan)) })
	}
}

func bubbledReach(test func(*testing.T, *env, keys.Ref)) func(*testing.T, *env, keys.Ref) {
	return func(t *testing.T, e *env, ref keys.Ref) {
		bubbled(func(t *testing.T, e *env) { test(t, e, ref) })(t, e)
	}
}

// inBubble runs a test in memory only, on fake time.
func inBubble(t *testing.T, test func(*testing.T, *env)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newEnv(t, memoryOnly, stringPlan)) })
}

// until waits for what background work brings about. In memory only it needs a bubble.
func (e *env) until(what string, cond func() bool) {
	e.t.Helper()
	if e.layering != memoryOnly {
		redistest.Eventually(e.t, what, cond)
	} else if synctest.Wait(); !cond() {
		e.t.Fatal("background work has ended, and it is not true that " + what)
	}
}

// through returns p with another view of the plan's family.
func (p *process) through(view *decorate.Family[arg, version]) *process {
	q := *p
	q.items = view
	return &q
}

// comesToHold waits until the cached value is want.
func (p *process) comesToHold(a arg, want version) {
	p.env.t.Helper()
	p.env.until("the entry is "+want.String(), func() bool {
		got, found, _ := p.items.Peek(p.env.t.Context(), a)
		return found && got == want
	})
}

// endsInVain waits until n loads in all have ended with nothing to store.
func (p *process) endsInVain(n int) {
	p.env.t.Helper()
	p.env.until("the load has ended", func() bool { return p.backend == nil || p.backend.updates(backends.Waive) == n })
}

// errs checks that a call fails with want, after this many loads.
func (p *process) errs(a arg, want error, loads int) {
	p.env.t.Helper()
	before := p.env.source.loads()
	_, err := p.get(a)
	failWith(p.env.t, err, want)
	equal(p.env.t, "loads", p.env.source.loads()-before, loads)
}

// under returns a call of the plan's family whose context has been through mark.
func (p *process) under(mark func(context.Context) context.Context, a arg) *call[version] {
	return begin(p.env.t, func(ctx context.Context) (version, error) { return p.items.Get(mark(ctx), a, p.env.source.load) })
}

// beginWith starts a call with a loader of its own.
func (p *process) beginWith(a arg, load decorate.Func[arg, version]) *call[version] {
	return begin(p.env.t, func(ctx context.Context) (version, error) { return p.items.Get(ctx, a, load) })
}

// stubborn is the source as a loader that ignores its context.
func (s *source) stubborn(ctx context.Context, a arg) (version, error) {
	return s.load(context.WithoutCancel(ctx), a)
}

// answeredBy checks the result of a call, and where it came from.
func (p *process) answeredBy(from decorate.Source, a arg, want version) {
	p.env.t.Helper()
	ctx, source := decorate.Trace(p.env.t.Context())
	got, err := p.items.Get(ctx, a, p.env.source.load)
	succeed(p.env.t, err)
	equal(p.env.t, "the result", got, want)
	equal(p.env.t, "the source", source(), from)
}

// nearest is the layer that answers a process's own hit.
func (e *env) nearest() decorate.Source {
	if e.layering == redisOnly {
		return decorate.FromBackend
	}
	return decorate.FromLocal
}

// expiring is a context whose deadline passes when the test says so.
type expiring struct {
	context.Context
	expired chan struct{}
}

func newExpiring(t *testing.T) (ctx context.Context, expire func()) {
	c := expiring{context.WithoutCancel(t.Context()), make(chan struct{})}
	return c, func() { close(c.expired) }
}

func (c expiring) Done() <-chan struct{} { return c.expired }

func (c expiring) Err() error {
	select {
	case <-c.expired:
		return context.DeadlineExceeded
	default:
		return nil
	}
}

// outlastedBy makes a call whose own deadline passes while its loader runs.
func (p *process) outlastedBy(a arg) (version, error) {
	ctx, expire := newExpiring(p.env.t)
	return p.items.Get(ctx, a, func(ctx context.Context, _ arg) (version, error) {
		expire()
		return false, ctx.Err()
	})
}
