package flight

import (
	"container/list"
	"context"
	"sync"
)

// Limit bounds the loaders that run at once.
//
// A loader may need another load, directly or through a flight that it joins, and all slots may belong to
// such loaders. So a slot counts as parked while its loader waits, and when every slot is parked, a load
// that some loader needs is let in above the limit.
type Limit struct {
	mu                 sync.Mutex
	size, held, parked int
	// needed and others hold *waiter, in order of arrival.
	needed, others list.List
}

type waiter struct {
	run     *Run
	granted chan struct{}
}

// slot is one run's share of a Limit, whose lock guards it.
type slot struct {
	limit    *Limit
	parks    int
	released bool
}

// NewLimit returns a Limit of size slots.
func NewLimit(size int) *Limit { return &Limit{size: size} }

// TryAcquire reports whether run has a slot, after giving it one if one is free.
func (l *Limit) TryAcquire(run *Run) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if run.slot.Load() == nil && l.held < l.size {
		l.grantLocked(run)
	}
	return run.slot.Load() != nil
}

// Acquire waits until run has a slot, or ctx ends. Either way the run must call ReleaseSlot.
func (l *Limit) Acquire(ctx context.Context, run *Run) error {
	defer Park(ctx)()
	if innermost(ctx) != nil {
		run.markNeeded()
	}
	w, queue := &waiter{run, make(chan struct{})}, &l.others
	var place *list.Element
	// move takes w out of its queue and, unless to is nil or w has its slot, puts it at the back of to.
	move := func(to *list.List) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if place != nil {
			queue.Remove(place)
		}
		queue, place = to, nil
		if to != nil && run.slot.Load() == nil {
			place = to.PushBack(w)
			l.dispatchLocked()
		}
	}
	move(&l.others)
	defer move(nil)
	for needed := run.whenNeeded(); ; needed = nil {
		select {
		case <-w.granted:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-needed:
			move(&l.needed)
		}
	}
}

func (l *Limit) grantLocked(run *Run) {
	l.held++
	run.slot.Store(&slot{limit: l})
}

func (l *Limit) dispatchLocked() {
	for {
		var queue *list.List
		switch {
		case l.needed.Len() > 0 && (l.held < l.size || l.held == l.parked):
			queue = &l.needed
		case l.others.Len() > 0 && l.held < l.size:
			queue = &l.others
		default:
			return
		}
		w := queue.Remove(queue.Front()).(*waiter)
		l.grantLocked(w.run)
		close(w.granted)
	}
}

// ReleaseSlot gives back the run's slot, if it has one.
func (r *Run) ReleaseSlot() {
	if r.slot.Load() == nil {
		return
	}
	if s := r.slot.Swap(nil); s != nil {
		s.change(func() { s.released = true })
	}
}

// Park records that the loaders which ctx comes from are waiting, until resume is called.
func Park(ctx context.Context) (resume func()) {
	var slots []*slot
	for run := range ancestors(ctx) {
		if s := run.slot.Load(); s != nil {
			s.change(func() { s.parks++ })
			slots = append(slots, s)
		}
	}
	return func() {
		for _, s := range slots {
			s.change(func() { s.parks-- })
		}
	}
}

// change applies a change to s, and keeps the limit's counts right.
func (s *slot) change(apply func()) {
	l := s.limit
	count := func(delta int) {
		if !s.released {
			l.held += delta
			if s.parks > 0 {
				l.parked += delta
			}
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	count(-1)
	apply()
	count(+1)
	l.dispatchLocked()
}
