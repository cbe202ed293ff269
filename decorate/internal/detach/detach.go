// Package detach carries the values of a caller's context into a load that goes on after the call has returned.
//
// By then the context may be another request's: gin and fasthttp reuse theirs. A context cannot list its values, so
// they cannot all be copied. Instead a value is pinned when it is first read, and the keys that a family's loaders
// have read are read ahead for its later loads, while the caller is still there.
//
// It imports no other package of decorate.
package detach

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/internal/control"
)

// maxKeys bounds the keys that are read ahead.
const maxKeys = 64

// Keys is the context keys that one family's background loads have read. The zero Keys is empty.
type Keys struct {
	mu   sync.Mutex
	list []any
}

func (k *Keys) all() []any {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.list
}

func (k *Keys) add(key any) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.list) < maxKeys && !slices.Contains(k.list, key) {
		k.list = append(k.list, key)
	}
}

// Guard is how a load learns that its context has been reused.
type Guard struct {
	// Fail is called if a read has given nil for that reason.
	Fail func()

	// The rest is nil unless the load's key has been derived from the context.

	// SourceIntact reports whether the caller's context still gives that key. It is asked before and after each read.
	SourceIntact func() bool
	// CheckPinned is called whenever one of the values that the key came from is read again. Such a value may point to
	// something that is reused, as chi's routing context is.
	CheckPinned func()
}

// Context has the values of a caller's context, and never ends.
type Context struct {
	source context.Context
	// These are set by Leave. The first keyed of the pins are those that the key came from.
	keys  *Keys
	guard Guard
	keyed int

	mu     sync.Mutex
	pinned []pin
}

type pin struct{ key, value any }

// New returns a Context that has pinned nothing yet. Only the caller's goroutine may use it before Leave.
func New(source context.Context) *Context { return &Context{source: context.WithoutCancel(source)} }

// Empty reports whether no value has been read.
func (c *Context) Empty() bool { return len(c.pinned) == 0 }

// Leave reads the keys ahead, and is the last thing that is done while the caller is there. It returns false if the
// guard would be no protection: one of the values is itself a context, in which a loader could later find anything.
func (c *Context) Leave(keys *Keys, guard Guard) bool {
	c.keyed = len(c.pinned)
	c.Value(control.Key{})
	for _, key := range keys.all() {
		c.Value(key)
	}
	c.keys, c.guard = keys, guard
	return guard.SourceIntact == nil || !slices.ContainsFunc(c.pinned, func(p pin) bool { return isContext(p.value) })
}

func isContext(value any) bool {
	_, ok := value.(context.Context)
	return ok
}

// Value implements [context.Context]. A key always gives the value that it gave first.
func (c *Context) Value(key any) any {
	value, place := c.pin(key)
	if place < c.keyed && c.guard.CheckPinned != nil {
		c.guard.CheckPinned()
	}
	return value
}

// Unchecked returns c for use by CheckPinned.
func (c *Context) Unchecked() context.Context { return unchecked{c} }

type unchecked struct{ *Context }

func (u unchecked) Value(key any) any {
	value, _ := u.pin(key)
	return value
}

// pin returns the key's value, and its place among the pins.
func (c *Context) pin(key any) (value any, place int) {
	sameKey := func(p pin) bool { return p.key == key }
	c.mu.Lock()
	pinned := c.pinned
	c.mu.Unlock()
	if i := slices.IndexFunc(pinned, sameKey); i >= 0 {
		return pinned[i].value, i
	}
	value = c.read(key, pinned)
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.ContainsFunc(c.pinned, sameKey) {
		c.pinned = append(c.pinned, pin{key, value})
	}
	place = slices.IndexFunc(c.pinned, sameKey)
	return c.pinned[place].value, place
}

// read asks the source for a value. After Leave it gives nil if the source has become another request's.
func (c *Context) read(key any, pinned []pin) any {
	if c.keys == nil {
		return c.source.Value(key)
	}
	c.keys.add(key)
	intact := c.guard.SourceIntact
	if intact == nil || intact() {
		value := c.source.Value(key)
		if !slices.ContainsFunc(pinned, c.differs) && (intact == nil || !isContext(value) && intact()) {
			return value
		}
	}
	c.guard.Fail()
	return nil
}

// differs reports whether the source now has another value than the pinned one. That also protects the families that
// the loader calls, whose keys may come from other values. Values that cannot be compared count as the same.
func (c *Context) differs(p pin) (differs bool) {
	defer func() { _ = recover() }()
	return c.source.Value(p.key) != p.value
}

// Deadline implements [context.Context].
func (*Context) Deadline() (time.Time, bool) { return time.Time{}, false }

// Done implements [context.Context].
func (*Context) Done() <-chan struct{} { return nil }

// Err implements [context.Context].
func (*Context) Err() error { return nil }
