package memory

import (
	"strconv"
	"strings"
)

// Event is one change to a key. A value that was stored is the New of one event and later the Old of one, so a
// listener that releases Old releases everything once.
type Event[K comparable, V any] struct {
	Kind EventKind
	Key  K
	// Old is the value that left, and zero for Created. New is the one that came, and zero unless the kind is
	// Created or Updated.
	Old, New V
}

// EventKind says what an [Event] is. Kinds combine with | in [Config.Events].
type EventKind uint8

const (
	// Created is a value for a key that had none.
	Created EventKind = 1 << iota
	// Updated is a value in place of another.
	Updated
	// Removed is a value that was deleted or cleared.
	Removed
	// Expired is a value whose time had passed, whatever freed it.
	Expired
	// Evicted is a value that was dropped to keep the cache within its bound.
	Evicted

	allEvents = Created | Updated | Removed | Expired | Evicted
)

// String returns the kind's name in lower case.
func (k EventKind) String() string {
	if k == 0 || k&^allEvents != 0 {
		return "EventKind(" + strconv.Itoa(int(k)) + ")"
	}
	var names []string
	for bit, name := range [...]string{"created", "updated", "removed", "expired", "evicted"} {
		if k&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, "|")
}
