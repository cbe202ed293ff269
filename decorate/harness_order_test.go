package decorate_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// gate stops a goroutine until the test lets it go on.
type gate struct {
	t               *testing.T
	arrived, opened chan struct{}
	arrive          func()
	// open lets everyone pass, now and later.
	open func()
}

func newGate(t *testing.T) *gate {
	g := &gate{t: t, arrived: make(chan struct{}), opened: make(chan struct{})}
	g.arrive = sync.OnceFunc(func() { close(g.arrived) })
	g.open = sync.OnceFunc(func() { close(g.opened) })
	return g
}

// pass waits until the gate is open, or ctx or the test ends. A nil gate is open.
func (g *gate) pass(ctx context.Context) error {
	if g == nil {
		return nil
	}
	g.arrive()
	select {
	case <-g.opened:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	case <-g.t.Context().Done():
		return context.Canceled
	}
}

// reached returns once someone is at the gate.
func (g *gate) reached() {
	g.t.Helper()
	receive(g.t, g.arrived, "someone at the gate")
}

// shift takes the first gate off a queue, if there is one.
func shift(gates *[]*gate) (g *gate) {
	if len(*gates) > 0 {
		g, *gates = (*gates)[0], (*gates)[1:]
	}
	return g
}

// call is a function that runs on its own goroutine, with its own context.
type call[R any] struct {
	t      *testing.T
	ctx    *watchedContext
	cancel context.CancelFunc
	done   chan struct{}
	value  R
	err    error
}

func begin[R any](t *testing.T, fn func(context.Context) (R, error)) *call[R] {
	ctx, cancel := context.WithCancel(t.Context())
	c := &call[R]{t: t, ctx: &watchedContext{Context: ctx, asked: make(chan struct{})}, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(c.done)
		c.value, c.err = fn(c.ctx)
	}()
	t.Cleanup(func() { receive(t, c.done, "the end of a cancelled call") })
	return c
}

// beginChange is begin for a function that has only an error to return.
func beginChange(t *testing.T, fn func(context.Context) error) *call[struct{}] {
	return begin(t, func(ctx context.Context) (struct{}, error) { return struct{}{}, fn(ctx) })
}

// begin starts a call of the plan's family.
func (p *process) begin(a arg) *call[version] {
	return begin(p.env.t, func(ctx context.Context) (version, error) { return p.items.Get(ctx, a, p.env.source.load) })
}

// beginLoad returns a call whose loader has read the source, and stands at the gate.
func (p *process) beginLoad(a arg) (*call[version], *gate) {
	p.env.t.Helper()
	g := p.env.source.pause()
	c := p.begin(a)
	g.reached()
	return c, g
}

// join returns a call that waits for another's load.
func (p *process) join(a arg) *call[version] {
	p.env.t.Helper()
	return p.begin(a).waiting()
}

// waiting returns c once it waits for something other than the backend, and fails if it ends first.
func (c *call[R]) waiting() *call[R] {
	c.t.Helper()
	select {
	case <-c.ctx.asked:
	case <-c.done:
		c.t.Fatalf("the call gave %v, %v; want it to wait", c.value, c.err)
	case <-time.After(patience):
		c.t.Fatal("the call neither waits nor ends")
	}
	return c
}

func (c *call[R]) result() (R, error) {
	c.t.Helper()
	receive(c.t, c.done, "the end of a call")
	return c.value, c.err
}

func (c *call[R]) succeeds() R {
	c.t.Helper()
	v, err := c.result()
	succeed(c.t, err)
	return v
}

func (c *call[R]) returns(want R) {
	c.t.Helper()
	equal[any](c.t, "the call's result", c.succeeds(), want)
}

func (c *call[R]) failsWith(want error) {
	c.t.Helper()
	_, err := c.result()
	failWith(c.t, err, want)
}

// watchedContext shows from outside that a call has begun to wait: whoever blocks, and honours the context,
// asks for Done first. The backend asks too, so the probe has that ignored.
type watchedContext struct {
	context.Context
	ignored atomic.Int32
	once    sync.Once
	asked   chan struct{}
}

type watchedKey struct{}

func (w *watchedContext) Done() <-chan struct{} {
	if w.ignored.Load() == 0 {
		w.once.Do(func() { close(w.asked) })
	}
	return w.Context.Done()
}

func (w *watchedContext) Value(key any) any {
	if key == (watchedKey{}) {
		return w
	}
	return w.Context.Value(key)
}

// unwatch has uses of ctx ignored until the function that it returns is called.
func unwatch(ctx context.Context) (restore func()) {
	w, ok := ctx.Value(watchedKey{}).(*watchedContext)
	if !ok {
		return func() {}
	}
	w.ignored.Add(1)
	return func() { w.ignored.Add(-1) }
}

func receive(t *testing.T, ch <-chan struct{}, what string) {
	t.Helper()
	select {
	case <-ch:
	case <-time.After(patience):
		t.Fatalf("waited %v for %s", patience, what)
	}
}

func cancelled(t *testing.T) context.Context {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	return ctx
}

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func failWith(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v; want %v", err, want)
	}
}

// failSaying checks that there is an error, and that it has each of the words.
func failSaying(t *testing.T, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("there is no error; want one that says %q", words)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Fatalf("the error is %q; want it to say %q", err, word)
		}
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
