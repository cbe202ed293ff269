package soak

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

var itemKey = keys.Exact[int, int64]("item")

// patient is a command timeout that a busy machine does not reach.
var patient = redis.CommandTimeout(30 * time.Second)

// service is a process for the tests of one scenario. Its items all have the database's version as their value.
type service struct {
	*decorate.Cache
	t     *testing.T
	items *decorate.Family[int, int64]
	db    *atomic.Int64
	logs  *observer.ObservedLogs
}

func newService(t *testing.T, db *atomic.Int64, url string, backendOpts []redis.Option, opts ...decorate.Option) *service {
	t.Helper()
	backend, err := redis.Open(url, backendOpts...)
	succeed(t, err)
	core, logs := observer.New(zap.InfoLevel)
	s := &service{t: t, db: db, logs: logs}
	s.Cache, err = decorate.New(append(opts, decorate.WithBackend(backend), decorate.WithLogger(zap.New(core)))...)
	succeed(t, err)
	t.Cleanup(func() { _ = s.Close() }) // a test may end with invalidations pending
	s.items, err = decorate.Define(s.Cache, itemKey)
	succeed(t, err)
	return s
}

// newWitness returns a service that shows what Redis has.
func newWitness(t *testing.T, db *atomic.Int64, url string) *service {
	t.Helper()
	return newService(t, db, url, []redis.Option{patient}, decorate.LocalSize(0))
}

func (s *service) get(item int) (int64, decorate.Source) {
	s.t.Helper()
	ctx, source := decorate.Trace(s.t.Context())
	version, err := s.items.Get(ctx, item, func(context.Context, int) (int64, error) { return s.db.Load(), nil })
	succeed(s.t, err)
	return version, source()
}

func (s *service) expect(item int, version int64, source decorate.Source) {
	s.t.Helper()
	if got, from := s.get(item); got != version || from != source {
		s.t.Fatalf("item %d is %d, from %v; want %d, from %v", item, got, from, version, source)
	}
}

// await calls until the answer is this one.
func (s *service) await(item int, version int64, source decorate.Source) {
	s.t.Helper()
	redistest.Eventually(s.t, "an answer from "+source.String(), func() bool {
		got, from := s.get(item)
		return got == version && from == source
	})
}

func (s *service) has(item int) bool {
	s.t.Helper()
	_, found, err := s.items.Peek(s.t.Context(), item)
	succeed(s.t, err)
	return found
}
