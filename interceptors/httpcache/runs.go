package httpcache

import (
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
)

// unsharedSlots bounds the URLs that are remembered as unshared. One that is forgotten only makes requests wait.
const unsharedSlots = 4096

// runs records this process's running handlers. It only decides whether a request waits for one of them.
type runs struct {
	mu      sync.Mutex
	running map[address][]*run

	seed maphash.Seed
	// unshared holds the hashes of the request classes whose last response was of no use to anyone else.
	unshared [unsharedSlots]atomic.Uint64
}

// run is a handler whose response may be stored.
type run struct {
	stamp   string
	abandon func()
}

// requestClass is the requests that tend to get the same kind of response.
type requestClass struct {
	address     address
	credentials credentials
}

func newRuns() *runs { return &runs{running: map[address][]*run{}, seed: maphash.MakeSeed()} }

// enter notes a run until leave is first called.
func (t *runs) enter(v *lookup, abandon func()) (leave func()) {
	own := &run{v.stamp, abandon}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.running[v.address] = append(t.running[v.address], own)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if rest := slices.DeleteFunc(t.running[v.address], func(r *run) bool { return r == own }); len(rest) > 0 {
			t.running[v.address] = rest
		} else {
			delete(t.running, v.address)
		}
	}
}

// busy reports whether v would have to wait for a run. First it abandons those whose URL has been purged since
// they began: under a typed key no invalidation reaches their loads, and their responses are of no use.
func (t *runs) busy(v *lookup) (busy bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range t.running[v.address] {
		if r.stamp == v.stamp {
			busy = true
		} else {
			r.abandon()
		}
	}
	return busy
}

func (t *runs) slotOf(v *lookup) (slot *atomic.Uint64, hash uint64) {
	hash = maphash.Comparable(t.seed, requestClass{v.address, v.credentials})
	return &t.unshared[hash%unsharedSlots], hash
}

func (t *runs) noteShared(v *lookup, shared bool) {
	if slot, hash := t.slotOf(v); shared {
		slot.CompareAndSwap(hash, 0)
	} else {
		slot.Store(hash)
	}
}

func (t *runs) wasUnshared(v *lookup) bool {
	slot, hash := t.slotOf(v)
	return slot.Load() == hash
}
