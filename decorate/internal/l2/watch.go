package l2

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
)

// WatchInterval is how often Watch must be called to stay in effect.
const WatchInterval = backends.WatchTime / 3

// subscription is when the backend last agreed to report fills, and how often it had connected by then.
type subscription struct {
	mu          sync.Mutex
	renewed     time.Time
	connections uint64
}

// Watch is Inspect for a watcher, whose read is held back as a caller's is. It first asks other processes to report
// their fills of the family, and reported says that they will.
func (s *Store) Watch(ctx context.Context, id string) (r backends.Result, reported bool) {
	if s.holdsBack(backends.Read{Entry: s.Keys.Locate(id)}) {
		return backends.Result{Err: ErrHeldBack}, false
	}
	reported = s.subscribe(ctx)
	return s.Inspect(ctx, id)[0], reported
}

// subscribe holds no lock while it asks the backend, so that each watcher can leave with its own context.
func (s *Store) subscribe(ctx context.Context) bool {
	sub, now, connections := &s.subscription, time.Now(), s.Link.Connections()
	sub.mu.Lock()
	current := now.Sub(sub.renewed) < WatchInterval && connections == sub.connections
	sub.mu.Unlock()
	if current {
		return true
	}
	if err := s.Backend.Watch(ctx, s.Codec.Family.Name); err != nil {
		if errors.Is(err, backends.ErrRefused) {
			s.Logger.Warn("the backend will not report fills, so watchers poll", zap.Error(err))
		}
		return false
	}
	sub.mu.Lock()
	defer sub.mu.Unlock()
	sub.renewed, sub.connections = now, connections
	return true
}
