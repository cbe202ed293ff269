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

// Context has the values of a caller's context, and never ends.
type Context struct {
	source context.Context
	// These are set by Leave.
	keys   *Keys
	intact func() bool
	reused func()

	mu     sync.Mutex
	pinned []pin
}

type pin struct{ key, value any }

// New returns a Context that has pinned nothing yet. Only the caller's goroutine may use it before Leave.
func New(source context.Context) *Context { return &Context{source: context.WithoutCancel(source)} }

// Empty reports whether no value has been read.
func (c *Context) Empty() bool { return len(c.pinned) == 0 }

// Leave reads the keys ahead, and is the last thing that is done while the caller is there.
//
// intact, unless it is nil, reports whether the source still belongs to the same caller. It is asked before and after
// each later read of the source. If it says no, the read gives nil, and reused is called.
//
// Leave returns false if there is an intact to ask but that would be no protection: one of the values is itself a
// context, from which a loader could read whatever it holds later.
func (c *Context) Leave(keys *Keys, intact func() bool, reused func()) bool {
	for _, key := range keys.all() {
		c.Value(key)
	}
	c.keys, c.intact, c.reused = keys, intact, reused
	return intact == nil || !slices.ContainsFunc(c.pinned, func(p pin) bool { return isContext(p.value) })
}

func isContext(value any) bool {
	_, ok := value.(context.Context)
	return ok
}

// Value implements [context.Context]. A key always gives the value that it gave first.
func (c *Context) Value(key any) any {
	if value, ok := c.find(key); ok {
		return value
	}
	value := c.read(key)
	c.mu.Lock()
	defer c.mu.Unlock()
	if first, ok := c.findLocked(key); ok {
		return first
	}
	c.pinned = append(c.pinned, pin{key, value})
	return value
}

func (c *Context) find(key any) (any, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.findLocked(key)
}

func (c *Context) findLocked(key any) (any, bool) {
	for _, p := range c.pinned {
		if p.key == key {
			return p.value, true
		}
	}
	return nil, false
}

func (c *Context) read(key any) any {
	if c.keys != nil {
		c.keys.add(key)
	}
	if c.intact == nil {
		return c.source.Value(key)
	}
	if c.intact() {
		if value := c.source.Value(key); !isContext(value) && c.intact() {
			return value
		}
	}
	c.reused()
	return nil
}

// Deadline implements [context.Context].
func (*Context) Deadline() (time.Time, bool) { return time.Time{}, false }

// Done implements [context.Context].
func (*Context) Done() <-chan struct{} { return nil }

// Err implements [context.Context].
func (*Context) Err() error { return nil }
