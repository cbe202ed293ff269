package memory

import "sync"

// removals carries removed values from otter's handler, which runs under a bucket lock, to the user's,
// which must not. One goroutine delivers them in order, and lives only while there are any.
type removals[K comparable, V any] struct {
	deliver func(K, V, bool)

	mu       sync.Mutex
	queue    []removal[K, V]
	draining bool
}

type removal[K comparable, V any] struct {
	key     K
	value   V
	evicted bool
}

func (r *removals[K, V]) add(gone removal[K, V]) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.queue = append(r.queue, gone)
	if !r.draining {
		r.draining = true
		go r.drain()
	}
}

func (r *removals[K, V]) drain() {
	for batch := r.take(); batch != nil; batch = r.take() {
		for _, gone := range batch {
			r.deliver(gone.key, gone.value, gone.evicted)
		}
	}
}

func (r *removals[K, V]) take() []removal[K, V] {
	r.mu.Lock()
	defer r.mu.Unlock()
	batch := r.queue
	r.queue, r.draining = nil, batch != nil
	return batch
}
