package httpcache

import (
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
)

// unsharedSlots bounds the URLs that are remembered as unshared. One that is forgotten only makes requests wait.
const unsharedSlots = 4096

// traffic is what one process knows of its running handlers. It decides who waits, never who gets what.
type traffic struct {
	mu      sync.Mutex
	running map[address][]*run

	seed maphash.Seed
	// unshared holds the hashes of the audiences whose last response was of no use to anyone else.
	unshared [unsharedSlots]atomic.Uint64
}

// run is a handler whose response may be stored.
type run struct {
	stamp   string
	abandon func()
}

// audience is the requests that tend to get the same kind of response.
type audience struct {
	address     address
	credentials credentials
}

func newTraffic() *traffic { return &traffic{running: map[address][]*run{}, seed: maphash.MakeSeed()} }

// enter notes a run until leave is first called.
func (t *traffic) enter(v *visit, abandon func()) (leave func()) {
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
func (t *traffic) busy(v *visit) (busy bool) {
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

func (t *traffic) slotOf(v *visit) (slot *atomic.Uint64, hash uint64) {
	hash = maphash.Comparable(t.seed, audience{v.address, v.credentials})
	return &t.unshared[hash%unsharedSlots], hash
}

func (t *traffic) noteShared(v *visit, shared bool) {
	if slot, hash := t.slotOf(v); shared {
		slot.CompareAndSwap(hash, 0)
	} else {
		slot.Store(hash)
	}
}

func (t *traffic) wasUnshared(v *visit) bool {
	slot, hash := t.slotOf(v)
	return slot.Load() == hash
}
