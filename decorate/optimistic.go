package decorate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// Staged is a value for one entry, to give to [Optimistic].
type Staged struct {
	view  *view
	id    func(context.Context) (string, error)
	value boxed
}

// Stage returns v as the value of a's entry in an optimistic update. By itself it does nothing.
func (f *Family[A, R]) Stage(a A, v R) Staged {
	return Staged{f.view, func(ctx context.Context) (string, error) { return f.id(ctx, a) }, &v}
}

// Optimistic shows the staged values, all at once, to the callers and watchers of this process, and runs action.
// The backend, other processes and loaders do not see them.
//
// If action returns nil, each is then stored as by [Family.Set]. One whose entry has been set meanwhile is
// dropped; one whose entry has been invalidated is too, and that is invalidated again. If action fails or
// panics, the values are withdrawn and their entries are as they would have been without them.
//
// It returns the error of action, or [ErrClosed] if the values can no longer be stored. Without running action,
// it fails for an entry that is staged twice, an argument that cannot be keyed, and a value that is cyclic or
// too large.
func Optimistic(ctx context.Context, action func(context.Context) error, staged ...Staged) error {
	if action == nil {
		return errors.New("decorate: the action of an optimistic update is nil")
	}
	u, err := newUpdate(ctx, staged)
	if err != nil {
		return err
	}
	u.show()
	defer u.withdraw()
	if err := action(ctx); err != nil {
		return err
	}
	for _, s := range u.stages {
		err = errors.Join(err, s.commit(context.WithoutCancel(ctx)))
	}
	return err
}

// update is one call of Optimistic. Its values lie over the layers and are in neither, so withdrawing them
// restores nothing and can overwrite nothing.
type update struct {
	stages  []*stage
	visible atomic.Bool
}

// stage is one value of an update.
type stage struct {
	view   *view
	update *update
	id     string
	entry  *entry
	// committing is shared by the stages of one entry, which so reach the backend one after another.
	committing *sync.Mutex
	// superseded is what has happened to the entry since it was staged, if anything. The family's lock guards it.
	superseded Change
}

var errSuperseded = errors.New("the entry has changed since its value was staged")

func newUpdate(ctx context.Context, staged []Staged) (*update, error) {
	type place struct {
		family *layers
		id     string
	}
	u, seen := &update{}, map[place]int{}
	for i, s := range staged {
		if s.view == nil {
			return nil, errors.New("decorate: a Staged is zero; make one with Family.Stage")
		}
		id, err := s.id(ctx)
		if err != nil {
			return nil, err
		}
		if first, twice := seen[place{s.view.layers, id}]; twice {
			return nil, familyError(s.view.name, fmt.Errorf("one entry is staged twice, as values %d and %d; stage it once", first+1, i+1))
		}
		seen[place{s.view.layers, id}] = i
		e, err := s.view.adopt(id, s.value, s.view.lifetimeOf)
		if err != nil && !byChoice(err) && !errors.Is(err, errNotAdmitted) {
			return nil, familyError(s.view.name, fmt.Errorf("a value cannot be staged: %w", err))
		}
		// The first connection empties memory, and would supersede the value.
		if err := s.view.admit(ctx, forMiss); err != nil {
			return nil, err
		}
		u.stages = append(u.stages, &stage{view: s.view, update: u, id: id, entry: e})
	}
	return u, nil
}

func (u *update) show() {
	for _, s := range u.stages {
		l := s.view.layers
		l.mu.Lock()
		if l.stages == nil {
			l.stages = map[string][]*stage{}
		}
		if s.committing = new(sync.Mutex); l.stages[s.id] != nil {
			s.committing = l.stages[s.id][0].committing
		}
		l.stages[s.id] = append(l.stages[s.id], s)
		l.staging.Store(true)
		l.mu.Unlock()
	}
	u.visible.Store(true)
	for _, s := range u.stages {
		s.view.mu.Lock()
		s.view.stir(s.id, ChangeStaged)
		s.view.mu.Unlock()
	}
}

// withdraw removes the stages that have not been committed. Watchers get their news before they can see that.
func (u *update) withdraw() {
	for _, s := range u.stages {
		s.view.mu.Lock()
		if s.isLive() {
			s.view.stir(s.id, ChangeRolledBack)
		}
		s.view.mu.Unlock()
	}
	u.visible.Store(false)
	for _, s := range u.stages {
		s.remove(ChangeRolledBack)
	}
}

// isLive needs the family's lock.
func (s *stage) isLive() bool {
	return s.superseded == ChangeNone && slices.Contains(s.view.stages[s.id], s)
}

func (s *stage) remove(news Change) {
	l := s.view.layers
	l.mu.Lock()
	defer l.mu.Unlock()
	if s.isLive() {
		l.stir(s.id, news)
	}
	l.stages = without(l.stages, s.id, s)
	l.staging.Store(l.stages != nil)
}

func (s *stage) fate() Change {
	s.view.mu.Lock()
	defer s.view.mu.Unlock()
	return s.superseded
}

// commit stores the value, which callers see throughout. After an invalidation it invalidates again: the action
// may have changed the source since, and a load in between would have cached what it was before.
func (s *stage) commit(ctx context.Context) error {
	defer s.remove(ChangeSet)
	s.committing.Lock()
	defer s.committing.Unlock()
	err := errSuperseded
	if s.fate() == ChangeNone {
		err = s.view.set(ctx, s.id, s.entry.value, 0, s)
	}
	if errors.Is(err, errSuperseded) {
		if err = nil; s.fate() != ChangeSet {
			err = s.view.cache.invalidate(ctx, []backends.Scope{s.view.scopeOf(s.id)})
		}
	}
	if errors.Is(err, ErrClosed) {
		return ErrClosed
	}
	if err != nil && !errors.Is(err, ErrPending) && !errors.Is(err, errNotAdmitted) {
		s.view.logger.Warn("a staged value was not stored", zap.Error(err))
	}
	return nil
}

// supersede needs the lock. The commit of a stage, by, spares that one and those staged after it.
func (l *layers) supersede(id string, change Change, by *stage) {
	for _, s := range l.stages[id] {
		if s == by {
			return
		}
		s.superseded = change
	}
}

// stagedEntry returns the latest staged value of an entry, if it has one. visible, if not nil, keeps what one
// call has found each update to be, so that a batch sees all of it or none.
func (l *layers) stagedEntry(id string, visible map[*update]bool) *entry {
	if !l.staging.Load() || l.disabled {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, s := range slices.Backward(l.stages[id]) {
		shown, known := visible[s.update]
		if !known {
			if shown = s.update.visible.Load(); visible != nil {
				visible[s.update] = shown
			}
		}
		if shown && s.superseded == ChangeNone {
			return s.entry
		}
	}
	return nil
}

// overlay gives the wants their staged values. A loader gets none: what it made of them would be stored, in
// the backend too, and outlast a failure of the update.
func (l *layers) overlay(ctx context.Context, wants []want) {
	if !l.staging.Load() || flight.Nested(ctx) || !controlOf(ctx).readsCache() {
		return
	}
	visible := map[*update]bool{}
	for i := range wants {
		if e := l.stagedEntry(wants[i].id, visible); e != nil {
			wants[i].entry, wants[i].due = e, false
		}
	}
}
