package memory

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/internal/flight"
)

// flights is the loads that callers may join, and whose results may be stored. A detached load is no longer
// listed, and runs on for the callers that it already has.
type flights[K comparable, V any] struct {
	// count lets a write skip the lock when nothing is loading.
	count atomic.Int64
	// running ends with Close.
	running context.Context
	stop    context.CancelFunc

	mu         sync.Mutex
	byKey      map[K]*loading[V]
	refreshing int
}

// loading is one run of a loader. Its result is written before the call ends.
type loading[V any] struct {
	run   flight.Run
	call  flight.Call
	value V
	err   error
	// abandoned says that the load failed after its caller's context had ended, so waiters retry and do not share err.
	abandoned bool
}

func (f *flights[K, V]) open() {
	f.byKey = map[K]*loading[V]{}
	f.running, f.stop = context.WithCancel(context.Background())
}

// beginLocked adds a load for a key that has none.
func (f *flights[K, V]) beginLocked(ctx context.Context, key K) *loading[V] {
	l := &loading[V]{}
	l.run.Start(ctx)
	l.call.Begin(&l.run)
	f.byKey[key] = l
	f.count.Add(1)
	return l
}

// forgetLocked detaches l, if it is still the key's load.
func (f *flights[K, V]) forgetLocked(key K, l *loading[V]) {
	if l != nil && f.byKey[key] == l {
		delete(f.byKey, key)
		f.count.Add(-1)
	}
}

func (f *flights[K, V]) detach(key K) {
	if f.count.Load() > 0 {
		f.mu.Lock()
		defer f.mu.Unlock()
		f.forgetLocked(key, f.byKey[key])
	}
}

func (f *flights[K, V]) detachAll() {
	f.mu.Lock()
	defer f.mu.Unlock()
	clear(f.byKey)
	f.count.Store(0)
}
