package invalidation

import (
	"sync"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

// Scopes take effect in the order given, since a later one may name what is built from an earlier one. The backend
// keeps that order among its removals, but this process fences a second time only after them all. That would allow:
//
//  1. The first fence drops the inner value from L1.
//  2. A call reads the old inner value from L2, and puts it in L1.
//  3. The backend removes the inner value, and then the outer one.
//  4. A call loads the outer value from the inner one in L1, and stores it in L2. No fence removes it from there.
//
// So while a list is delivered, no read goes to the backend for any of its scopes but the last.

// underWay is those scopes.
type underWay struct {
	lists atomic.Int64
	mu    sync.RWMutex
	set   scopes.Set
}

// hold adds the scopes of a list until release is called.
func (u *underWay) hold(list []backends.Scope) (release func()) {
	inner := list[:len(list)-1]
	if len(inner) == 0 {
		return func() {}
	}
	u.change(inner, u.set.Add, +1)
	return func() { u.change(inner, u.set.Remove, -1) }
}

func (u *underWay) change(list []backends.Scope, apply func(backends.Scope), lists int64) {
	u.mu.Lock()
	defer u.mu.Unlock()
	for _, s := range list {
		apply(s)
	}
	u.lists.Add(lists)
}

// UnderWay reports whether the entry is being invalidated ahead of something that may be built from it.
func (v *Invalidator) UnderWay(family string, e backends.Entry) bool {
	u := &v.underWay
	if u.lists.Load() == 0 {
		return false
	}
	u.mu.RLock()
	defer u.mu.RUnlock()
	return u.set.Covers(family, e)
}
