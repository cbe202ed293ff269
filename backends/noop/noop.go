// Package noop is a backend that stores nothing: every read misses and every invalidation succeeds.
//
// A cache over it keeps its memory layer, and checks result types as it would for Redis, so it suits
// tests and development machines. To switch caching off altogether, use decorate.Disabled.
package noop

import (
	"context"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// New returns a backend that stores nothing.
func New() backends.Backend { return backend{} }

type backend struct{}

func (backend) Start(host backends.Host) error {
	host.Listener.Connected()
	return nil
}

func (backend) Coordinates() bool { return false }

func (backend) Read(_ context.Context, _ backends.Family, _ time.Time, reads []backends.Read) []backends.Result {
	return make([]backends.Result, len(reads))
}

func (backend) Update(_ context.Context, _ backends.Family, _ time.Time, updates []backends.Update) []backends.Outcome {
	return make([]backends.Outcome, len(updates))
}

func (backend) Invalidate(context.Context, []backends.Scope) error { return nil }

func (backend) Watch(context.Context, string) error { return nil }

func (backend) Hear(context.Context) error { return nil }

func (backend) Drain(context.Context) error { return nil }

func (backend) Close() error { return nil }
