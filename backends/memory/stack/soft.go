package stack

import (
	"runtime"
	"runtime/metrics"
	"weak"
)

// Soft holds its values until a garbage collection leaves the process above 80% of the runtime's memory limit
// (GOMEMLIMIT), and from then on is like [Weak]. Once memory is no longer short, it holds each value that is read or
// set. Without a limit it never releases a value.
func Soft[K comparable, T any](inner Store[K, Pointer[T]]) (Store[K, *T], error) {
	if inner == nil {
		return nil, errNoStore
	}
	r := &weakStore[K, T]{inner: inner, soft: true}
	watchMemory(weak.Make(r))
	return r, nil
}

// watchMemory looks at memory after each collection, for as long as the store is in use.
func watchMemory[K comparable, T any](store weak.Pointer[weakStore[K, T]]) {
	// The object to collect holds a pointer, because the runtime batches small pointer-free objects and may never free them.
	runtime.AddCleanup(new(*byte), func(store weak.Pointer[weakStore[K, T]]) {
		if r := store.Value(); r != nil {
			r.setLowMemory(memoryIsShort())
			watchMemory(store)
		}
	}, store)
}

func (r *weakStore[K, T]) setLowMemory(short bool) {
	r.lowMemory.Store(short)
	if !short {
		return
	}
	for _, ref := range r.inner.All() {
		if ref.strong != nil {
			ref.strong.Store(nil)
		}
	}
}

// memoryIsShort counts what the limit counts, less what a collection can give back.
func memoryIsShort() bool {
	samples := []metrics.Sample{
		{Name: "/gc/gomemlimit:bytes"},
		{Name: "/gc/heap/live:bytes"},
		{Name: "/memory/classes/total:bytes"},
		{Name: "/memory/classes/heap/objects:bytes"},
		{Name: "/memory/classes/heap/free:bytes"},
		{Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	bytes := func(i int) uint64 { return samples[i].Value.Uint64() }
	limit, live, overhead := bytes(0), bytes(1), bytes(2)-bytes(3)-bytes(4)-bytes(5)
	return live+overhead > limit/5*4
}
