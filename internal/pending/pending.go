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

// Item is a scope in the queue.
type Item struct {
	backends.Scope
	// first and last number the scope's earliest and latest addition. Delivering one does not deliver a later one.
	first, last uint64
}

// Queue is a bounded set of scopes, which remembers their order. When it is full it widens scopes, and never drops one.
// The zero Queue is empty. It is safe for concurrent use.
type Queue struct {
	size atomic.Int64

	mu        sync.Mutex
	families  map[string]map[scopes.ID]Item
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
		q.additions++
		q.addLocked(Item{s, q.additions, q.additions})
		if q.Len() > max(Limit, len(q.families)) {
			q.addLocked(Item{Scope: backends.Scope{Family: q.largestLocked()}, first: q.additions})
		}
	}
}

// addLocked merges the item with those that it covers, or that cover its whole family.
func (q *Queue) addLocked(item Item) {
	if whole := (backends.Scope{Family: item.Family}); q.set.Has(whole) {
		item.Scope = whole
	}
	id, items := scopes.IDOf(item.Scope), q.families[item.Family]
	merged := map[scopes.ID]Item{}
	if item.Reach == backends.WholeFamily {
		merged, items = items, nil
	} else if old, ok := items[id]; ok {
		merged[id] = old
	}
	if items == nil {
		items = map[scopes.ID]Item{}
	}
	if q.families == nil {
		q.families = map[string]map[scopes.ID]Item{}
	}
	q.set.Add(item.Scope)
	for _, old := range merged {
		item.first, item.last = min(item.first, old.first), max(item.last, old.last)
		q.set.Remove(old.Scope)
	}
	items[id], q.families[item.Family] = item, items
	q.size.Add(int64(1 - len(merged)))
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

// Items returns what is in the queue, in no order, and leaves it there.
func (q *Queue) Items() []Item {
	q.mu.Lock()
	defer q.mu.Unlock()
	all := make([]Item, 0, q.Len())
	for _, items := range q.families {
		for _, item := range items {
			all = append(all, item)
		}
	}
	return all
}

// InOrder is Items in the order of their addition. A scope that was added both before and after another comes twice, so
// whichever scope was ever added before another also comes before it here.
func (q *Queue) InOrder() []Item {
	items := q.Items()
	for _, item := range items {
		if item.first != item.last {
			items = append(items, Item{item.Scope, item.first, item.first})
		}
	}
	slices.SortFunc(items, func(a, b Item) int { return cmp.Compare(a.last, b.last) })
	ordered := items[:0]
	for i, item := range items {
		if i+1 == len(items) || items[i+1].first != item.first {
			ordered = append(ordered, item)
		}
	}
	return ordered
}

// Delivered removes an item, unless its scope was added again after it.
func (q *Queue) Delivered(item Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	id, items := scopes.IDOf(item.Scope), q.families[item.Family]
	if held, ok := items[id]; !ok || held.last != item.last {
		return
	}
	delete(items, id)
	if len(items) == 0 {
		delete(q.families, item.Family)
	}
	q.set.Remove(item.Scope)
	q.size.Add(-1)
}
