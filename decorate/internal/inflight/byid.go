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
	// One item is kept outside the map. Most families have one load at a time, and a map would add a tenth to it.
	one struct {
		used bool
		id   string
		item T
	}
	others map[string]T
	// large says that others has been large. A map never shrinks, so it is then dropped once it is empty.
	large bool
	// byKey is for partitions and matches, and byName for stored names that cannot be turned back into a key.
	byKey, byName scopes.Index[string]
}

func (b *byID[T]) empty() bool { return !b.one.used && len(b.others) == 0 }

func (b *byID[T]) isOne(id string) bool { return b.one.used && b.one.id == id }

// get returns the zero T for an ID that has no item.
func (b *byID[T]) get(id string) T {
	if b.isOne(id) {
		return b.one.item
	}
	return b.others[id]
}

func (b *byID[T]) ids(yield func(string) bool) {
	if !b.one.used || yield(b.one.id) {
		maps.Keys(b.others)(yield)
	}
}

func (b *byID[T]) put(id string, item T) {
	switch before := len(b.others); {
	case b.isOne(id):
		b.one.item = item
		return
	case b.empty():
		b.one.used, b.one.id, b.one.item = true, id, item
	case b.others == nil:
		b.others = map[string]T{id: item}
	default:
		if b.others[id] = item; len(b.others) == before {
			return
		}
		b.large = b.large || before >= fewIDs
	}
	b.byKey.Add(id)
	b.byName.Add(id)
}

func (b *byID[T]) remove(id string) {
	b.byKey.Remove(id)
	b.byName.Remove(id)
	if b.isOne(id) {
		var none T
		b.one.used, b.one.id, b.one.item = false, "", none
		return
	}
	delete(b.others, id)
	if b.large && len(b.others) == 0 {
		b.others, b.large = nil, false
	}
}

// eachCovered may also visit an ID that has no item.
func (b *byID[T]) eachCovered(keys *entry.Keyspace, s backends.Scope, visit func(id string)) {
	if b.empty() {
		return
	}
	if id, ok := keys.OnlyID(s); ok {
		visit(id)
		return
	}
	for _, id := range b.byKey.Covered(s, b.ids, keys.Locate) {
		visit(id)
	}
}

// appendTo adds to the list of an entry.
func appendTo[T any](lists *byID[[]T], id string, item T) {
	lists.put(id, append(lists.get(id), item))
}

// deleteFrom undoes appendTo. It leaves no empty list.
func deleteFrom[T comparable](lists *byID[[]T], id string, item T) {
	if left := slices.DeleteFunc(lists.get(id), func(other T) bool { return other == item }); len(left) > 0 {
		lists.put(id, left)
	} else {
		lists.remove(id)
	}
}
