// Package metrics counts one family's events and passes them to the user's observer.
//
// It has no lock, and imports no other package of decorate.
package metrics

import (
	"context"
	"sync/atomic"
	"time"
)

// Kind says what an Event is.
type Kind uint8

// decorate.EventKind describes these.
const (
	LocalHit Kind = iota
	BackendHit
	Miss
	Load
	SharedWait
	StaleServed
	FillRefused
	BackendError
	Eviction
	Restore
	Flush
	Unstored

	kinds
)

// Event is decorate.Event without the family.
type Event struct {
	Kind           Kind
	Duration       time.Duration
	Err            error
	Entries, Bytes int64
}

// Recorder holds the counters.
type Recorder struct {
	Family string
	// Observer may be nil.
	Observer func(ctx context.Context, family string, e Event)

	// stripes take most hits in L1, each on a cache line of its own.
	stripes [64]struct {
		_    [56]byte
		hits atomic.Uint64
	}
	byKind     [kinds]atomic.Uint64
	loadErrors atomic.Uint64
	loadTime   atomic.Int64
}

// Record counts an event, and tells the observer.
func (r *Recorder) Record(ctx context.Context, e Event) {
	r.byKind[e.Kind].Add(1)
	if e.Kind == Load {
		r.loadTime.Add(int64(e.Duration))
		if e.Err != nil {
			r.loadErrors.Add(1)
		}
	}
	r.Observe(ctx, e)
}

// Observe tells the observer of an event that is counted in another way.
func (r *Recorder) Observe(ctx context.Context, e Event) {
	if r.Observer != nil {
		r.Observer(ctx, r.Family, e)
	}
}

// CountLocalHit counts a hit without contention, if stripe differs between goroutines.
func (r *Recorder) CountLocalHit(stripe uint8) {
	r.stripes[stripe%uint8(len(r.stripes))].hits.Add(1)
}

// Count returns how many events of a kind there have been.
func (r *Recorder) Count(kind Kind) uint64 {
	n := r.byKind[kind].Load()
	for i := 0; kind == LocalHit && i < len(r.stripes); i++ {
		n += r.stripes[i].hits.Load()
	}
	return n
}

// LoadErrors returns how many loads have failed.
func (r *Recorder) LoadErrors() uint64 { return r.loadErrors.Load() }

// LoadTime returns the time of all loads.
func (r *Recorder) LoadTime() time.Duration { return time.Duration(r.loadTime.Load()) }
