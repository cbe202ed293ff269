package invalidation

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/internal/trust"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// Link is the state of the connection on which the backend reports other processes' invalidations.
type Link struct {
	// Trust passes if the backend has not checked the link in time.
	Trust *trust.Deadline

	connected   atomic.Bool
	connections atomic.Uint64
	ready       chan struct{}
	readyOnce   sync.Once
}

// NewLink returns a Link that is neither connected nor ready.
func NewLink() *Link { return &Link{Trust: trust.NewDeadline(), ready: make(chan struct{})} }

// Connected reports whether no invalidation is being missed.
func (l *Link) Connected() bool {
	limit := l.Trust.Limit() // first, since it is lifted once the link is down
	return l.connected.Load() && !l.Trust.Reached(limit)
}

// Connections counts how often the link has come up.
func (l *Link) Connections() uint64 { return l.connections.Load() }

// SetConnected changes the state.
func (l *Link) SetConnected(connected bool) {
	l.connected.Store(connected)
	if connected {
		l.connections.Add(1)
	}
}

// SetReady ends Await for good: the first attempt to connect is over, either way, or the cache has closed.
func (l *Link) SetReady() { l.readyOnce.Do(func() { close(l.ready) }) }

// Await holds early callers back, so that they neither bypass a backend that is about to answer nor lose what they
// load when it connects.
func (l *Link) Await(ctx context.Context) error { return wait.For(ctx, l.ready) }
