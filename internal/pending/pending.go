// Package pending keeps the invalidations that have not yet reached a backend or a journal.
//
// It may import backends and scopes.
package pending

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

// Limit is how many scopes are kept as they are. Beyond it, those of the family that has most are
// replaced by one for that whole family.
const Limit = 10_000

// maxPlaces is how often a scope that is added again and again, with others in between, is kept: its first places, and
// its last.
const maxPlaces = 4

// Item is one addition of a scope.
type Item struct {
	backends.Scope
	// place numbers the addition. Delivering one does not deliver a later one.
	place uint64
}

// held is a scope in the queue, and the places of its additions, in order.
type held struct {
	scope  backends.Scope
	places []uint64
}

// Queue is a bounded set of scopes, which remembers their order. When it is full it widens scopes, and never drops one.
// The zero Queue is empty. It is safe for concurrent use.
type Queue struct {
	size atomic.Int64

	mu        sync.Mutex
	families  map[string]map[scopes.ID]*held
	set       scopes.Set
	additions uint64
}

// Len returns the number of scopes.
func (q *Queue) Len() int { return int(q.size.Load()) }

// Add puts scopes in the queue.
func (q *Queue) Add(list []backends.Scope) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, s := range list {
		if whole := (backends.Scope{Family: s.Family}); s.Reach == backends.WholeFamily || q.set.Has(whole) {
			s = whole
			q.widenLocked(s.Family)
		}
		h := q.holdLocked(s)
		if n := len(h.places); n == maxPlaces || n > 0 && h.places[n-1] == q.additions {
			h.places = h.places[:n-1]
		}
		q.additions++
		h.places = append(h.places, q.additions)
		if q.Len() > max(Limit, len(q.families)) {
			q.widenLocked(q.largestLocked())
		}
	}
}

// holdLocked returns the queue's record of s, which it makes if need be.
func (q *Queue) holdLocked(s backends.Scope) *held {
	if q.families == nil {
		q.families = map[string]map[scopes.ID]*held{}
	}
	if q.families[s.Family] == nil {
		q.families[s.Family] = map[scopes.ID]*held{}
	}
	id, family := scopes.IDOf(s), q.families[s.Family]
	if family[id] == nil {
		family[id] = &held{scope: s}
		q.set.Add(s)
		q.size.Add(1)
	}
	return family[id]
}

// widenLocked replaces a family's scopes, if it has any, by one for all of it at the first and the last of their places.
func (q *Queue) widenLocked(family string) {
	whole, narrow := backends.Scope{Family: family}, q.families[family]
	if narrow == nil || q.set.Has(whole) {
		return
	}
	first, last := q.additions, uint64(0)
	for _, h := range narrow {
		first, last = min(first, h.places[0]), max(last, h.places[len(h.places)-1])
		q.set.Remove(h.scope)
	}
	delete(q.families, family)
	h := q.holdLocked(whole) // before the size goes down, since Covers takes a size of zero for an empty queue
	h.places = slices.Compact([]uint64{first, last})
	q.size.Add(-int64(len(narrow)))
}

func (q *Queue) largestLocked() (family string) {
	most := 0
	for name, items := range q.families {
		if len(items) > most {
			family, most = name, len(items)
		}
	}
	return family
}

// Covers reports whether a scope in the queue includes the entry.
func (q *Queue) Covers(family string, e backends.Entry) bool {
	if q.Len() == 0 {
		return false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.set.Covers(family, e)
}

// Items returns the last addition of each scope, in no order, and leaves them in the queue.
func (q *Queue) Items() []Item { return q.items(1) }

// InOrder returns the additions in order, and leaves them in the queue. A scope that was added both before and after
// another comes more than once.
func (q *Queue) InOrder() []Item {
	items := q.items(maxPlaces)
	slices.SortFunc(items, func(a, b Item) int { return cmp.Compare(a.place, b.place) })
	slices.Reverse(items) // so that of equal neighbours, which widening leaves, the later one stays
	items = slices.CompactFunc(items, func(a, b Item) bool { return scopes.IDOf(a.Scope) == scopes.IDOf(b.Scope) })
	slices.Reverse(items)
	return items
}

// items returns up to so many of each scope's last additions.
func (q *Queue) items(places int) []Item {
	q.mu.Lock()
	defer q.mu.Unlock()
	all := make([]Item, 0, q.Len())
	for _, family := range q.families {
		for _, h := range family {
			for _, place := range h.places[max(len(h.places)-places, 0):] {
				all = append(all, Item{h.scope, place})
			}
		}
	}
	return all
}

// Delivered removes an addition, and the earlier ones of the same scope.
func (q *Queue) Delivered(item Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	id, family := scopes.IDOf(item.Scope), q.families[item.Family]
	h := family[id]
	if h == nil {
		return
	}
	h.places = slices.DeleteFunc(h.places, func(place uint64) bool { return place <= item.place })
	if len(h.places) > 0 {
		return
	}
	delete(family, id)
	if len(family) == 0 {
		delete(q.families, item.Family)
	}
	q.set.Remove(item.Scope)
	q.size.Add(-1)
}
