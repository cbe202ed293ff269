package httpcache

import (
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// classSlots bounds the request classes that are remembered. One that is forgotten only costs a wait or a fill.
const classSlots = 4096

// runs records this process's running handlers. It only decides whether a request waits for one of them, or
// starts a fill.
type runs struct {
	mu      sync.Mutex
	running map[address][]*run

	seed    maphash.Seed
	started time.Time
	// uses holds the hashes of the request classes whose last response was not shared, each plus its use.
	uses [classSlots]atomic.Uint64
	// fills holds the hashes of the request classes, each with its minute, whose fill is due or has stored
	// nothing. takeFill leaves the hash inverted.
	fills [classSlots]atomic.Uint64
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

func newRuns() *runs {
	return &runs{running: map[address][]*run{}, seed: maphash.MakeSeed(), started: time.Now()}
}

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
	return &t.uses[hash%classSlots], hash
}

// use is what a response is good for to other requests.
type use uint64

const (
	shared use = iota
	// onError is only in place of an error.
	onError
	unshared
)

func useOf(r *response, now time.Time) use {
	switch {
	case r.staleWithin(now, r.staleWhileRevalidate):
		return shared
	case r.staleWithin(now, r.staleIfError):
		return onError
	}
	return unshared
}

func (t *runs) noteUse(v *lookup, u use) {
	if slot, hash := t.slotOf(v); u != shared || t.lastUse(v) != shared {
		slot.Store(hash + uint64(u))
	}
}

// lastUse takes a class that is not remembered to be shared.
func (t *runs) lastUse(v *lookup) use {
	slot, hash := t.slotOf(v)
	if u := use(slot.Load() - hash); u <= unshared {
		return u
	}
	return shared
}

// fillSlot has another hash for each minute, so a page that turns out too large or unfit is tried no more often.
func (t *runs) fillSlot(v *lookup, now time.Time) (slot *atomic.Uint64, hash uint64) {
	_, hash = t.slotOf(v)
	return &t.fills[hash%classSlots], hash + uint64(now.Sub(t.started)/time.Minute)
}

// noteFill reports whether v is the first to ask for a fill.
func (t *runs) noteFill(v *lookup, now time.Time) bool {
	slot, hash := t.fillSlot(v, now)
	old := slot.Load()
	return old != hash && old != ^hash && slot.CompareAndSwap(old, hash)
}

// takeFill reports whether a fill is due, and leaves it to v if so.
func (t *runs) takeFill(v *lookup, now time.Time) bool {
	slot, hash := t.fillSlot(v, now)
	return slot.CompareAndSwap(hash, ^hash)
}

func (t *runs) filling(v *lookup, now time.Time) bool {
	slot, hash := t.fillSlot(v, now)
	return slot.Load() == hash
}

func (t *runs) forgetFill(v *lookup, now time.Time) {
	slot, hash := t.fillSlot(v, now)
	slot.CompareAndSwap(hash, 0)
	slot.CompareAndSwap(^hash, 0)
}
