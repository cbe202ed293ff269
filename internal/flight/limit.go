package flight

import (
	"container/list"
	"context"
	"slices"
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
//
// A slot keeps that of the nearest loader around it parked, if that is of the same Limit. So however deeply loaders
// nest, a wait has to park only the innermost slot of each Limit.
type slot struct {
	limit    *Limit
	outer    *slot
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
	s := &slot{limit: l}
	for _, outer := range run.slots() {
		if outer.limit == l {
			s.outer = outer
		}
	}
	l.held++
	s.outer.parkLocked(+1)
	run.slot.Store(s)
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
		s.limit.change(s.releaseLocked)
	}
}

// slots returns, for each Limit, the innermost slot of the run and those around it that wait for it.
func (r *Run) slots() []*slot {
	var slots []*slot
	if r.nesting != nil && !r.detached.Load() {
		slots = r.nesting.slots
	}
	own := r.slot.Load()
	if own == nil {
		return slots
	}
	return append(slices.DeleteFunc(slices.Clone(slots), func(s *slot) bool { return s.limit == own.limit }), own)
}

// Park records that the loaders which ctx comes from are waiting, until resume is called.
func Park(ctx context.Context) (resume func()) {
	var slots []*slot
	if run := innermost(ctx); run != nil {
		slots = run.slots()
	}
	park := func(delta int) {
		for _, s := range slots {
			s.limit.change(func() { s.parkLocked(delta) })
		}
	}
	park(+1)
	return func() { park(-1) }
}

// change applies a change to the slots, and lets in whoever can now run.
func (l *Limit) change(apply func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	apply()
	l.dispatchLocked()
}

// parkLocked takes a nil slot too. What parks a released slot parks the one around it, as when a goroutine of a loader
// that has returned is waiting.
func (s *slot) parkLocked(delta int) {
	for ; s != nil; s = s.outer {
		was := s.parks > 0
		s.parks += delta
		if s.released {
			continue
		}
		if is := s.parks > 0; is && !was {
			s.limit.parked++
		} else if was && !is {
			s.limit.parked--
		}
		return
	}
}

func (s *slot) releaseLocked() {
	s.released = true
	s.limit.held--
	if s.parks > 0 {
		s.limit.parked--
	}
	s.outer.parkLocked(s.parks - 1)
}
