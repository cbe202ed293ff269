// Package pending keeps the invalidations that have not yet reached a backend or a journal.
//
// It may import backends.
package pending

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/backends"
)

// Limit is how many scopes are kept as they are. Beyond it, those of the family that has most are
// replaced by one for that whole family.
const Limit = 10_000

// Item is a scope in the queue.
type Item struct {
	backends.Scope
	// serial tells one addition of a scope from the next: delivering the first does not deliver the second.
	serial uint64
}

// Queue is a bounded set of scopes. When it is full it widens scopes, and never drops one. The zero Queue is
// empty. It is safe for concurrent use.
type Queue struct {
	size atomic.Int64

	mu       sync.Mutex
	families map[string]*backlog
	serial   uint64
}

// backlog is one family's items, filed under their scope's Entry, which for the whole family is zero.
type backlog struct {
	items map[backends.Entry][]Item
	size  int
}

// Len returns the number of scopes.
func (q *Queue) Len() int { return int(q.size.Load()) }

// Add puts scopes in the queue.
func (q *Queue) Add(scopes []backends.Scope) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, s := range scopes {
		q.addLocked(s)
		if q.Len() > max(Limit, len(q.families)) {
			q.addLocked(backends.Scope{Family: q.largestLocked()})
		}
	}
}

func (q *Queue) addLocked(s backends.Scope) {
	if q.families == nil {
		q.families = map[string]*backlog{}
	}
	b, before := q.families[s.Family], 0
	if b != nil {
		before = b.size
		if b.items[backends.Entry{}] != nil {
			s = backends.Scope{Family: s.Family}
		}
	}
	if b == nil || s.Reach == backends.WholeFamily {
		b = &backlog{items: map[backends.Entry][]Item{}}
		q.families[s.Family] = b
	}
	q.serial++
	items := b.items[s.Entry]
	if i := slices.IndexFunc(items, func(it Item) bool { return it.Reach == s.Reach && slices.Equal(it.Match, s.Match) }); i >= 0 {
		items[i].serial = q.serial
	} else {
		b.items[s.Entry] = append(items, Item{s, q.serial})
		b.size++
	}
	q.size.Add(int64(b.size - before))
}

func (q *Queue) largestLocked() (family string) {
	most := 0
	for name, b := range q.families {
		if b.size > most {
			family, most = name, b.size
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
	b := q.families[family]
	if b == nil {
		return false
	}
	covers := func(it Item) bool { return it.Covers(e) }
	return slices.ContainsFunc(b.items[backends.Entry{}], covers) ||
		slices.ContainsFunc(b.items[backends.Entry{Key: e.Key}], covers) ||
		slices.ContainsFunc(b.items[e], covers)
}

// Items returns what is in the queue, and leaves it there.
func (q *Queue) Items() []Item {
	q.mu.Lock()
	defer q.mu.Unlock()
	all := make([]Item, 0, q.Len())
	for _, b := range q.families {
		for _, items := range b.items {
			all = append(all, items...)
		}
	}
	return all
}

// Delivered removes an item, unless its scope was added again after Items returned it.
func (q *Queue) Delivered(item Item) {
	q.mu.Lock()
	defer q.mu.Unlock()
	b := q.families[item.Family]
	if b == nil {
		return
	}
	items := b.items[item.Entry]
	i := slices.IndexFunc(items, func(it Item) bool { return it.serial == item.serial })
	if i < 0 {
		return
	}
	b.items[item.Entry] = slices.Delete(items, i, i+1)
	if len(items) == 1 {
		delete(b.items, item.Entry)
	}
	b.size--
	if b.size == 0 {
		delete(q.families, item.Family)
	}
	q.size.Add(-1)
}
