package decorate

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/typewalk"
)

// OnLocalEvent has listen told of each change to the family's entries in this process's memory. R must be the
// family's result type, and nil undoes a default.
//
// An event's Key is the argument as text, and its values are copies unless the family is [Shared]. An invalidated
// entry is Removed, as is each that is left at Close. Set invalidates first, so it is Removed and then Created;
// Updated is a load in place of a value that memory still has. A remembered error counts as no value.
//
// listen gets each event once, in order for each key, on one goroutine and outside all locks. It may call the
// Cache, though not to close it, and a panic in it is logged. While it is 1,024 events behind, each miss or write first waits for it, up
// to a second. Close waits until it has had everything.
func OnLocalEvent[R any](listen func(memory.Event[string, R])) FamilyOption {
	var l *listener
	if listen != nil {
		l = &listener{(*R)(nil), typewalk.TypeName[R](), func(kind memory.EventKind, id string, old, next entry.Boxed) {
			listen(memory.Event[string, R]{Kind: kind, Key: id, Old: entry.Unbox[R](old), New: entry.Unbox[R](next)})
		}}
	}
	return func(s *settings) { s.listener = l }
}

// listener is the function of OnLocalEvent, without its type parameter.
type listener struct {
	// sample is a nil pointer to the type that it listens for.
	sample   entry.Boxed
	typeName string
	tell     func(kind memory.EventKind, id string, old, next entry.Boxed)
}

// checkListener takes nil, which suits any family.
func checkListener[R any](l *listener) error {
	if l == nil || l.sample == (*R)(nil) {
		return nil
	}
	return fmt.Errorf("OnLocalEvent listens for %s, but the result is %s; pass a func(memory.Event[string, %[2]s])", l.typeName, typewalk.TypeName[R]())
}

const (
	// departed is the events that no call of the family causes.
	departed = memory.Expired | memory.Evicted
	// maxBacklog is how many events may be unheard before calls wait, and audiencePatience for how long: the
	// listener may itself be waiting for the caller.
	maxBacklog       = 1024
	audiencePatience = time.Second
)

// audience is what hears a family's memory: its groups, the Cache's observer, and the listener.
//
// Dropped entries stay in memory until a sweep, and one that departs meanwhile counts as removed. Events come
// late, so the audience tells which came first by numbering the departures: each drop notes how many there have been.
type audience struct {
	family  *layers
	onEvict func() // nil without an observer
	// writes counts Created and Updated, if they are asked for. heard counts those and departures once delivered.
	writes, heard atomic.Uint64

	// The family's lock guards the rest, which is local's state as of the last departure heard.
	departures, keptFrom uint64
	wipes                []wipe
}

// wipe is a dropAll that the audience has not come to.
type wipe struct{ departures, keptFrom uint64 }

func (l *local) listened() bool { return l.audience != nil && l.audience.family.listener != nil }

// hear is memory's listener. It takes the lock itself.
func (l *local) hear(e memory.Event[string, *entry.Entry]) {
	a := l.audience
	if e.Kind != memory.Removed {
		defer a.heard.Add(1)
	}
	if e.Kind == memory.Evicted && a.onEvict != nil {
		a.onEvict()
	}
	if e.Kind&departed != 0 && (e.Old.Member != nil || l.listened()) {
		l.mu.Lock()
		if l.release(e.Old, true); l.listened() && a.wasDropped(e.Old) {
			e.Kind = memory.Removed
		}
		l.mu.Unlock()
	}
	if l.listened() {
		a.tell(e)
	}
}

// wasDropped takes the next entry to have departed, and reports whether it had been dropped by then.
func (a *audience) wasDropped(e *entry.Entry) bool {
	a.catchUp()
	a.departures++
	if m := e.Member; m != nil && m.Group.Dropped.Load() && int32(uint32(a.departures)-m.Group.DroppedAt) > 0 {
		return true
	}
	return e.Epoch < a.keptFrom
}

func (a *audience) noteWipe(w wipe) {
	if last := len(a.wipes) - 1; last >= 0 && a.wipes[last].departures == w.departures {
		a.wipes = a.wipes[:last]
	}
	a.wipes = append(a.wipes, w)
	a.catchUp()
}

func (a *audience) catchUp() {
	for len(a.wipes) > 0 && a.wipes[0].departures <= a.departures {
		a.keptFrom, a.wipes = a.wipes[0].keptFrom, a.wipes[1:]
	}
}

func (a *audience) tell(e memory.Event[string, *entry.Entry]) {
	defer a.family.logPanics()
	old, next := a.valueOf(e.Old), a.valueOf(e.New)
	switch {
	case old == nil && next == nil:
		return
	case old == nil:
		e.Kind = memory.Created
	case next == nil && e.Kind == memory.Updated:
		e.Kind = memory.Removed
	}
	a.family.listener.tell(e.Kind, e.Key, old, next)
}

func (a *audience) valueOf(e *entry.Entry) entry.Boxed {
	if e == nil || e.Failure() != "" {
		return nil
	}
	return a.family.results.Copy(e.Value)
}

// awaitAudience bounds the events that wait to be heard. It comes before a call that may store, which holds no
// lock then. l is nil with L1 off.
func (l *local) awaitAudience(ctx context.Context) {
	if l == nil || l.audience == nil {
		return
	}
	if heard := l.audience.heard.Load(); l.audience.writes.Load()+l.entries.departures() > heard+maxBacklog {
		ctx, cancel := context.WithTimeout(ctx, audiencePatience)
		defer cancel()
		_ = l.entries.Settle(ctx) // the call goes ahead either way
	}
}
