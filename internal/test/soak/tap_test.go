package soak

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// call is what becomes known about one operation while it runs. It travels in the context.
type call struct {
	// unreached says that Redis did not answer one of its reads, and undelivered that it did not take an invalidation.
	unreached, undelivered atomic.Bool
	// uncommitted says that the call is inside a transaction. What it loads is then private.
	uncommitted bool
	private     []row
}

type callKey struct{}

func (c *call) in(ctx context.Context) context.Context { return context.WithValue(ctx, callKey{}, c) }

func callOf(ctx context.Context) *call {
	c, _ := ctx.Value(callKey{}).(*call)
	return c
}

// tap watches a backend, and changes nothing but its timing. Whether a process could reach Redis, and when its
// replay was done, decide which rule applies. The schedule of faults cannot tell that, because a busy machine
// makes its own.
type tap struct {
	backends.Backend
	backends.Listener
	// delivered is told of each scope that the backend has taken.
	delivered func(backends.Scope, span)
	clock     *clock
	// flips is odd while the link is up.
	flips atomic.Int64
}

func (t *tap) Start(host backends.Host) error {
	t.Listener, host.Listener = host.Listener, t
	return t.Backend.Start(host)
}

// The link counts as down from before the cache is told so, until after it has been told otherwise.
func (t *tap) Connected() {
	if t.Listener.Connected(); !t.heard() {
		t.flips.Add(1)
	}
}

func (t *tap) Disconnected() {
	if t.heard() {
		t.flips.Add(1)
	}
	t.Listener.Disconnected()
}

func (t *tap) heard() bool { return t.flips.Load()%2 == 1 }

// dawdle lets calls of one process overtake each other, which a shared connection seldom does.
func dawdle(oneIn int) {
	if rand.IntN(oneIn) == 0 {
		time.Sleep(rand.N(10 * time.Millisecond))
	}
}

func (t *tap) Update(ctx context.Context, f backends.Family, now time.Time, updates []backends.Update) []backends.Outcome {
	dawdle(20)
	defer dawdle(20)
	return t.Backend.Update(ctx, f, now, updates)
}

func (t *tap) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	defer dawdle(20)
	results := t.Backend.Read(ctx, f, now, reads)
	for _, r := range results {
		if c := callOf(ctx); c != nil && r.Err != nil && !errors.Is(r.Err, backends.ErrRefused) {
			c.unreached.Store(true)
		}
	}
	return results
}

func (t *tap) Invalidate(ctx context.Context, scopes []backends.Scope) error {
	dawdle(2)
	start := t.clock.now()
	err := t.Backend.Invalidate(ctx, scopes)
	took := span{start, t.clock.now()}
	partial, _ := errors.AsType[*backends.PartialError](err)
	for i, s := range scopes {
		if err == nil || partial != nil && !partial.Failed[i] {
			t.delivered(s, took)
		}
	}
	if c := callOf(ctx); c != nil && err != nil {
		c.undelivered.Store(true)
	}
	return err
}
