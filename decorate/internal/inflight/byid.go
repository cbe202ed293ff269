package inflight

import (
	"maps"
	"slices"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

// fewIDs is the size up to which an empty map is worth keeping.
const fewIDs = 1024

// byID holds something for each of a family's entries that has one, and finds those that a scope covers.
type byID[T any] struct {
	// items may be read directly.
	items map[string]T
	// large says that items has been large. A map never shrinks, so it is then dropped once it is empty.
	large bool
	// byKey is for partitions and matches, and byName for stored names that cannot be turned back into a key.
	byKey, byName scopes.Index[string]
}

func (b *byID[T]) put(id string, item T) {
	if b.items == nil {
		b.items = map[string]T{}
	}
	before := len(b.items)
	b.items[id] = item
	if len(b.items) > before {
		b.large = b.large || before >= fewIDs
		b.byKey.Add(id)
		b.byName.Add(id)
	}
}

func (b *byID[T]) remove(id string) {
	b.byKey.Remove(id)
	b.byName.Remove(id)
	delete(b.items, id)
	if b.large && len(b.items) == 0 {
		b.items, b.large = nil, false
	}
}

// eachCovered may also visit an ID that has no item.
func (b *byID[T]) eachCovered(keys *entry.Keyspace, s backends.Scope, visit func(id string)) {
	if len(b.items) == 0 {
		return
	}
	if id, ok := keys.OnlyID(s); ok {
		visit(id)
		return
	}
	for _, id := range b.byKey.Covered(s, maps.Keys(b.items), keys.Locate) {
		visit(id)
	}
}

// appendTo adds to the list of an entry.
func appendTo[T any](lists *byID[[]T], id string, item T) {
	lists.put(id, append(lists.items[id], item))
}

// deleteFrom undoes appendTo. It leaves no empty list, and no empty map.
func deleteFrom[T comparable](lists *byID[[]T], id string, item T) {
	lists.items[id] = slices.DeleteFunc(lists.items[id], func(other T) bool { return other == item })
	if len(lists.items[id]) == 0 {
		lists.remove(id)
	}
	if len(lists.items) == 0 {
		lists.items = nil
	}
}
