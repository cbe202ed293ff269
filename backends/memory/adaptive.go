package memory

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
)

// adaptiveTable is the table of a bounded cache under the Adaptive policy.
type adaptiveTable[K comparable, V any] struct {
	store  *otter.Cache[K, item[V]]
	hot    *hotSet[K, V]
	report reporter[K, V]
	idle   time.Duration

	// writing orders the operations that take otter two steps: a write that is reported, and a read that moves
	// a deadline. serial says that the cache has either; otherwise the lock is not used.
	writing sync.RWMutex
	serial  bool
}

type item[V any] struct {
	value V
	ttl   time.Duration
}

func newAdaptiveTable[K comparable, V any](cfg Config[K, V], clock *timeline, report reporter[K, V]) (*adaptiveTable[K, V], error) {
	t := &adaptiveTable[K, V]{hot: newHotSet[K, V](), report: report, idle: cfg.ExpireAfterAccess}
	t.serial = t.idle != Forever || report.wants(Created|Updated)
	opts := &otter.Options[K, item[V]]{
		MaximumSize:      cfg.MaxEntries,
		MaximumWeight:    uint64(cfg.MaxWeight),
		Clock:            clock,
		Logger:           &otter.NoopLogger{},
		OnAtomicDeletion: t.deleted,
		ExpiryCalculator: otter.ExpiryWritingFunc(func(e otter.Entry[K, item[V]]) time.Duration {
			return min(e.Value.ttl, t.idle)
		}),
	}
	if weigh := cfg.Weigh; weigh != nil {
		opts.Weigher = func(key K, it item[V]) uint32 { return clampWeight(weigh(key, it.value)) }
	}
	if cfg.tracksAge() {
		// otter refreshes nothing here. Its refresh time records the write, in a field that other caches'
		// entries do not pay for.
		opts.RefreshCalculator = otter.RefreshWriting[K, item[V]](writeStamp)
	}
	store, err := otter.New(opts)
	if err != nil {
		return nil, fmt.Errorf("memory: %w", err)
	}
	t.store = store
	return t, nil
}

// writeStamp is how far otter's refresh time is past the write.
const writeStamp = time.Nanosecond

func writtenAt(refreshableAt int64) instant { return instant(refreshableAt) - instant(writeStamp) }

// deleted runs under the key's bucket lock, before the change can be seen. A replacement is reported by set, which
// knows the new value.
func (t *adaptiveTable[K, V]) deleted(e otter.DeletionEvent[K, item[V]]) {
	t.hot.drop(e.Key)
	switch e.Cause {
	case otter.CauseInvalidation:
		t.report.removed(Removed, e.Key, e.Value.value)
	case otter.CauseExpiration:
		t.report.removed(Expired, e.Key, e.Value.value)
	case otter.CauseOverflow:
		t.report.removed(Evicted, e.Key, e.Value.value)
	}
}

func (t *adaptiveTable[K, V]) get(key K) (V, bool) {
	if t.idle != Forever {
		return t.getAndProlong(key)
	}
	it, ok := t.store.GetIfPresent(key)
	if ok && rand.Uint32()%hotOdds == 0 {
		t.promote(key)
	}
	return it.value, ok
}

// promote offers the key to the hot set.
func (t *adaptiveTable[K, V]) promote(key K) {
	if t.hot.index.find(key) != nil {
		return
	}
	t.hot.advance(t.len)
	seen, ok := t.store.GetEntryQuietly(key)
	if !ok || !t.hot.admits() {
		return
	}
	// The caller's key may point into its stack, so only otter's copy of the key is kept.
	t.store.ComputeIfPresent(seen.Key, func(it item[V]) (item[V], otter.ComputeOp) {
		if e, ok := t.store.GetEntryQuietly(seen.Key); ok {
			t.hot.add(e.Key, it.value, instant(e.ExpiresAtNano))
		}
		return it, otter.CancelOp
	})
}

// getAndProlong moves the deadline itself, because otter's expiry after access skips small moves.
func (t *adaptiveTable[K, V]) getAndProlong(key K) (value V, ok bool) {
	t.writing.RLock()
	defer t.writing.RUnlock()
	e, ok := t.store.GetEntry(key)
	if !ok {
		return value, false
	}
	// otter reads the clock again, so its deadline can be a little past the one that is checked here.
	now, limit := instant(e.SnapshotAtNano), writtenAt(e.RefreshableAtNano).add(e.Value.ttl)
	if now >= limit {
		return value, false
	}
	if expires := min(limit, now.add(t.idle)); expires > instant(e.ExpiresAtNano) {
		t.store.SetExpiresAfter(key, time.Duration(expires-now))
	}
	return e.Value.value, true
}

func (t *adaptiveTable[K, V]) peek(key K) (V, instant, bool) {
	e, ok := t.store.GetEntryQuietly(key)
	return e.Value.value, writtenAt(e.RefreshableAtNano), ok
}

func (t *adaptiveTable[K, V]) set(key K, value V, ttl time.Duration) (old V, replaced bool) {
	t.hot.advance(t.len)
	if t.serial {
		t.writing.Lock()
		defer t.writing.Unlock()
	}
	if t.report.wants(Created | Updated) {
		return t.setAndReport(key, item[V]{value, ttl})
	}
	if it, created := t.store.Set(key, item[V]{value, ttl}); !created {
		return it.value, true
	}
	return old, false
}

// setAndReport creates an entry in a second call of otter. In a single call, otter would report the expiry of the
// key's previous value after the creation of this one.
func (t *adaptiveTable[K, V]) setAndReport(key K, next item[V]) (old V, replaced bool) {
	t.store.Compute(key, func(it item[V], found bool) (item[V], otter.ComputeOp) {
		if !found {
			return it, otter.CancelOp // which frees an expired entry
		}
		old, replaced = it.value, true
		t.report.written(key, next.value, old, true)
		return next, otter.WriteOp
	})
	if !replaced {
		t.store.Compute(key, func(item[V], bool) (item[V], otter.ComputeOp) {
			t.report.written(key, next.value, old, false)
			return next, otter.WriteOp
		})
	}
	return old, replaced
}

func (t *adaptiveTable[K, V]) renew(key K, ttl time.Duration) bool {
	if t.serial {
		t.writing.Lock()
		defer t.writing.Unlock()
	}
	_, ok := t.store.ComputeIfPresent(key, func(it item[V]) (item[V], otter.ComputeOp) {
		return item[V]{it.value, ttl}, otter.WriteOp
	})
	return ok
}

func (t *adaptiveTable[K, V]) delete(key K) (V, bool) {
	it, ok := t.store.Invalidate(key)
	return it.value, ok
}

func (t *adaptiveTable[K, V]) all() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		for key, it := range t.store.All() {
			if !yield(key, it.value) {
				return
			}
		}
	}
}

// await takes and releases the key's bucket lock.
func (t *adaptiveTable[K, V]) await(key K) {
	t.store.Compute(key, func(it item[V], _ bool) (item[V], otter.ComputeOp) { return it, otter.CancelOp })
}

func (t *adaptiveTable[K, V]) clear()   { t.store.InvalidateAll() }
func (t *adaptiveTable[K, V]) len() int { return t.store.EstimatedSize() }
func (t *adaptiveTable[K, V]) cleanUp() { t.store.CleanUp() }
func (t *adaptiveTable[K, V]) close()   { t.store.StopAllGoroutines() }
