package scopes

import (
	"iter"
	"maps"
	"slices"

	"github.com/cachewrap/cachewrap/backends"
)

const (
	// Going through all items is cheaper than an index while there are no more than fewItems, or for the first fewScans.
	fewItems = 32
	fewScans = 4
	// maxTables bounds an Index's memory. A match on yet other positions goes through all items.
	maxTables = 8
)

// Index finds the items of a collection that a partition or a match covers. It takes no memory, and Add and Remove
// take no time, until it has been asked several times about a large collection. The zero Index is ready.
type Index[T comparable] struct {
	scans  int
	tables []table[T]
	locate func(T) backends.Entry
}

// table files items under their key and their parts at some positions.
type table[T comparable] struct {
	positions positions
	items     map[term]bucket[T]
	// most is the largest that size has been.
	size, most int
}

type term struct{ key, match string }

// bucket is a set of items that is never empty. Most have one, and need no map.
type bucket[T comparable] struct {
	only T
	many map[T]struct{}
}

// Covered returns the items that s covers. all yields the collection, and locate is the same function in every call.
func (x *Index[T]) Covered(s backends.Scope, all iter.Seq[T], locate func(T) backends.Entry) (covered []T) {
	if t := x.tableFor(s, all, locate); t != nil {
		all = t.find(s)
	}
	size := 0
	for item := range all {
		size++
		if s.Covers(locate(item)) {
			covered = append(covered, item)
		}
	}
	if size > fewItems && size > 2*len(covered) {
		x.scans++
	}
	return covered
}

// tableFor returns nil if there is no table for s, and none is worth making.
func (x *Index[T]) tableFor(s backends.Scope, all iter.Seq[T], locate func(T) backends.Entry) *table[T] {
	if s.Reach == backends.WholeFamily {
		return nil
	}
	if i := slices.IndexFunc(x.tables, func(t table[T]) bool { return t.positions.fit(s.Match) }); i >= 0 {
		return &x.tables[i]
	}
	if x.scans < fewScans || len(x.tables) == maxTables {
		return nil
	}
	t := table[T]{positions: positionsOf(s.Match), items: map[term]bucket[T]{}}
	for item := range all {
		t.add(item, locate(item))
	}
	x.tables, x.locate = append(x.tables, t), locate
	return &x.tables[len(x.tables)-1]
}

// Tables returns how many times each item is filed.
func (x *Index[T]) Tables() int { return len(x.tables) }

// Add is called when the collection gains an item.
func (x *Index[T]) Add(item T) {
	for i := range x.tables {
		x.tables[i].add(item, x.locate(item))
	}
}

// Remove is called when the collection loses an item. It may be called again.
func (x *Index[T]) Remove(item T) {
	for i := range x.tables {
		x.tables[i].remove(item, x.locate(item))
	}
	switch {
	case x.tables == nil:
	case x.tables[0].size < fewItems/2:
		*x = Index[T]{}
	case x.tables[0].size < x.tables[0].most*3/4: // a map never shrinks, so the next search makes new ones
		x.tables = nil
	}
}

func (t *table[T]) find(s backends.Scope) iter.Seq[T] {
	b, ok := t.items[term{s.Key, IDOf(s).match}]
	if ok && b.many == nil {
		return slices.Values([]T{b.only})
	}
	return maps.Keys(b.many)
}

func (t *table[T]) add(item T, e backends.Entry) {
	at := term{e.Key, t.positions.matchFor(e.Member)}
	switch b, ok := t.items[at]; {
	case !ok:
		t.items[at] = bucket[T]{only: item}
	case b.many == nil:
		t.items[at] = bucket[T]{many: map[T]struct{}{b.only: {}, item: {}}}
	default:
		b.many[item] = struct{}{}
	}
	t.size++
	t.most = max(t.most, t.size)
}

func (t *table[T]) remove(item T, e backends.Entry) {
	at := term{e.Key, t.positions.matchFor(e.Member)}
	b, ok := t.items[at]
	if _, among := b.many[item]; !ok || !among && (b.many != nil || b.only != item) {
		return
	}
	delete(b.many, item)
	if len(b.many) == 0 {
		delete(t.items, at)
	}
	t.size--
}
