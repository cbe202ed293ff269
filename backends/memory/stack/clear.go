package stack

import (
	"fmt"
	"iter"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

// ClearEvery clears inner each time another interval has passed since this call, by clock, or by the system's
// if that is nil. The first call after that time does the clearing.
func ClearEvery[K comparable, V any](inner Store[K, V], interval time.Duration, clock memory.Clock) (Store[K, V], error) {
	switch {
	case inner == nil:
		return nil, errNoStore
	case interval <= 0:
		return nil, fmt.Errorf("stack: the interval is %v; it must be positive", interval)
	}
	f := &clearing[K, V]{inner: inner, interval: interval, now: time.Now}
	if clock != nil {
		f.now = clock.Now
	}
	f.last = f.now()
	return f, nil
}

type clearing[K comparable, V any] struct {
	inner    Store[K, V]
	interval time.Duration
	now      func() time.Time

	mu   sync.Mutex
	last time.Time
}

// current returns the inner store, once it has been cleared if that is due.
func (f *clearing[K, V]) current() Store[K, V] {
	f.mu.Lock()
	defer f.mu.Unlock()
	if passed := f.now().Sub(f.last); passed >= f.interval {
		f.last = f.last.Add(passed.Truncate(f.interval))
		f.inner.Clear()
	}
	return f.inner
}

func (f *clearing[K, V]) Get(key K) (V, bool)          { return f.current().Get(key) }
func (f *clearing[K, V]) Set(key K, value V) (V, bool) { return f.current().Set(key, value) }
func (f *clearing[K, V]) Delete(key K) (V, bool)       { return f.current().Delete(key) }
func (f *clearing[K, V]) Clear()                       { f.inner.Clear() }
func (f *clearing[K, V]) Len() int                     { return f.current().Len() }

func (f *clearing[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) { f.current().All()(yield) }
}
