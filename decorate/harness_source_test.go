package decorate_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

var errSource = errors.New("the source failed")

// source is the database behind the plan's family. All its rows have one version, at first v1.
type source struct {
	t *testing.T

	mu      sync.Mutex
	version version
	err     error
	count   int
	gates   []*gate
}

func newSource(t *testing.T) *source { return &source{t: t, version: v1} }

// load reads first, and only then stops at a gate.
func (s *source) load(ctx context.Context, _ arg) (version, error) {
	s.mu.Lock()
	v, err, g := s.version, s.err, shift(&s.gates)
	s.count++
	s.mu.Unlock()
	if stopped := g.pass(ctx); stopped != nil {
		err = stopped
	}
	if err != nil {
		return false, err
	}
	return v, nil
}

// become makes later loads return v.
func (s *source) become(v version) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.version, s.err = v, nil
}

// fail makes later loads return errSource.
func (s *source) fail() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.err = errSource
}

// loads returns how many have begun.
func (s *source) loads() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.count
}

// pause returns the gate at which one load will stop: the next that has none yet.
func (s *source) pause() *gate {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := newGate(s.t)
	s.gates = append(s.gates, g)
	return g
}

// counted is a cached function, for a test with types of its own.
type counted[A, R any] struct {
	*decorate.Family[A, R]
	t     *testing.T
	fn    func(A) R
	count atomic.Int64
}

func counting[A, R any](t *testing.T, f *decorate.Family[A, R], fn func(A) R) *counted[A, R] {
	return &counted[A, R]{Family: f, t: t, fn: fn}
}

func (c *counted[A, R]) load(_ context.Context, a A) (R, error) {
	c.count.Add(1)
	return c.fn(a), nil
}

// loads makes a call that must run the loader.
func (c *counted[A, R]) loads(a A) R {
	c.t.Helper()
	return c.call(a, 1)
}

// hits makes a call that must not.
func (c *counted[A, R]) hits(a A) R {
	c.t.Helper()
	return c.call(a, 0)
}

func (c *counted[A, R]) call(a A, loads int64) R {
	c.t.Helper()
	before := c.count.Load()
	v, err := c.Get(c.t.Context(), a, c.load)
	if got := c.count.Load() - before; err != nil || got != loads {
		c.t.Fatalf("the call for %v made %d loads, with the error %v; want %d", a, got, err, loads)
	}
	return v
}

func identity[T any](v T) T { return v }

// fakeClock moves only when it is told to. Redis still drops a key once its TTL has really passed, so tests
// use TTLs of minutes.
type fakeClock struct{ nanos atomic.Int64 }

func newFakeClock() *fakeClock {
	c := &fakeClock{}
	c.nanos.Store(time.Date(2020, time.March, 1, 12, 0, 0, 0, time.UTC).UnixNano())
	return c
}

func (c *fakeClock) Now() time.Time { return time.Unix(0, c.nanos.Load()) }

func (c *fakeClock) advance(d time.Duration) { c.nanos.Add(int64(d)) }
