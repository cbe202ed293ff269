package decorate

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// staging tells a call, without a lock, whether its family has stages. It counts their coming and going, and so
// is odd while there are any.
type staging struct{ turns atomic.Uint64 }

// stagingMark is taken before a look in memory. Taken after, it could miss a stage whose value has just replaced
// the one that was found, and a caller who has seen the new value would get the old.
type stagingMark uint64

func (s *staging) mark() stagingMark { return stagingMark(s.turns.Load()) }

func (m stagingMark) quiet() bool { return m%2 == 0 }

// set needs the family's lock.
func (s *staging) set(some bool) {
	if some == s.mark().quiet() {
		s.turns.Add(1)
	}
}

// overlay gives the wants their staged values, and the others what memory has at that same moment, so that a
// batch sees all of an update or none. A loader gets none: what it made of them would be stored, in the backend
// too, and outlast a failure of the update.
func (f *view) overlay(ctx context.Context, wants []want, mark stagingMark) {
	if mark.quiet() && mark == f.staging.mark() || flight.Nested(ctx) || f.purposeOf(controlOf(ctx)) >= forReload {
		return
	}
	visible := map[*update]bool{}
	f.mu.Lock()
	defer f.mu.Unlock()
	for i := range wants {
		w := &wants[i]
		e := f.shownEntry(w.id, visible)
		if e == nil {
			if e = f.local.Peek(w.id); e != nil && !f.knows(e) {
				e = nil
			}
		}
		if e != w.entry {
			w.entry, w.due = e, false
		}
	}
}

// stagedEntry returns the entry's staged value, if it has one.
func (l *layers) stagedEntry(id string) *entry.Entry {
	if l.staging.mark().quiet() || l.disabled {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.shownEntry(id, map[*update]bool{})
}

// shownEntry is stagedEntry under the lock. visible keeps what one call has found each update to be.
func (l *layers) shownEntry(id string, visible map[*update]bool) *entry.Entry {
	for _, s := range slices.Backward(l.stages[id]) {
		if _, known := visible[s.update]; !known {
			visible[s.update] = s.update.visible.Load()
		}
		if visible[s.update] && s.superseded == ChangeNone {
			return s.entry
		}
	}
	return nil
}
