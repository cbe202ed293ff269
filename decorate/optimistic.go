package decorate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// Staged is a value for one entry, to give to [Optimistic].
type Staged struct {
	view  *view
	id    func(context.Context) (string, error)
	value entry.Boxed
}

// Stage returns v as the value of a's entry in an optimistic update. By itself it does nothing.
func (f *Family[A, R]) Stage(a A, v R) Staged {
	return Staged{f.view, func(ctx context.Context) (string, error) { return f.id(ctx, a) }, &v}
}

// Optimistic shows the staged values, all at once, to the callers and watchers of this process, and runs action.
// The backend, other processes and loaders do not see them.
//
// If action returns nil, each is then stored as by [Family.Set]. One whose entry has been set meanwhile is
// dropped; one whose entry has been invalidated or reloaded is too, and that is invalidated again. If action
// fails or panics, the values are withdrawn and their entries are as they would have been without them.
//
// It returns the error of action, or [ErrClosed] if the values can no longer be stored. Without running action,
// it fails for an entry that is staged twice, an argument that cannot be keyed, a value that is cyclic or
// too large, and a context that has ended.
func Optimistic(ctx context.Context, action func(context.Context) error, staged ...Staged) error {
	if action == nil {
		return errors.New("decorate: the action of an optimistic update is nil")
	}
	u, err := newUpdate(ctx, staged)
	if err != nil {
		return err
	}
	// Late news of what came before the update must not pass for something newer.
	if u.catchUp(ctx); ctx.Err() != nil {
		return ctx.Err()
	}
	u.show()
	defer u.withdraw()
	if err := action(ctx); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	u.catchUp(ctx)
	for _, s := range u.stages {
		err = cmp.Or(s.commit(ctx), err)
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
	entry  *entry.Entry
	// number is its place among all that its family has staged.
	number uint64
	// committing is shared by the stages of one entry, which so reach the backend one after another.
	committing *sync.Mutex
	// superseded is what has happened to the entry since it was staged, if anything; its own commit counts too.
	// The family's lock guards it.
	superseded Change
}

var errSuperseded = errors.New("the entry may have changed since its value was staged")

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
		if !slices.ContainsFunc(u.stages, func(other *stage) bool { return other.view.layers == s.view.layers }) {
			s.view.local.AwaitListener(ctx)
		}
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

// catchUp may fail: a commit then does too, and invalidates.
func (u *update) catchUp(ctx context.Context) {
	var done []*Cache
	for _, s := range u.stages {
		if c := s.view.cache; !slices.Contains(done, c) {
			c.inv.CatchUp(ctx)
			done = append(done, c)
		}
	}
}

func (u *update) show() {
	u.eachLocked(func(l *layers, s *stage) {
		if s.committing = new(sync.Mutex); l.stages[s.id] != nil {
			s.committing = l.stages[s.id][0].committing
		}
		l.staged++
		s.number, l.stages = l.staged, withOne(l.stages, s.id, s)
		l.staging.set(true)
	})
	u.visible.Store(true)
	u.eachLocked(func(l *layers, s *stage) { l.stir(s.id, s.news(ChangeStaged)) })
}

// withdraw ends the update. That is a rollback for the stages that nothing has superseded.
func (u *update) withdraw() {
	u.visible.Store(false)
	u.eachLocked(func(l *layers, s *stage) {
		l.stir(s.id, s.news(ChangeRolledBack))
		l.stages = without(l.stages, s.id, s)
		l.staging.set(l.stages != nil)
	})
}

func (u *update) eachLocked(visit func(*layers, *stage)) {
	for _, s := range u.stages {
		s.view.mu.Lock()
		visit(s.view.layers, s)
		s.view.mu.Unlock()
	}
}

// news returns change if s is the value that is seen, and otherwise ChangeNone. It needs the family's lock.
func (s *stage) news(change Change) Change {
	covers := func(other *stage) bool {
		return other.number > s.number && other.superseded == ChangeNone && other.update.visible.Load()
	}
	if s.superseded != ChangeNone || slices.ContainsFunc(s.view.stages[s.id], covers) {
		return ChangeNone
	}
	return change
}

func (s *stage) fate() Change {
	s.view.mu.Lock()
	defer s.view.mu.Unlock()
	return s.superseded
}

// commit stores the value, which callers see throughout. After an invalidation it invalidates again: the action
// may have changed the source since, and a load in between would have cached what it was before.
func (s *stage) commit(ctx context.Context) error {
	s.committing.Lock()
	defer s.committing.Unlock()
	if s.fate() == ChangeSet && !controlOf(ctx).transaction().Open() {
		return nil
	}
	err := s.view.set(ctx, s.id, s.entry.Value, 0, s)
	if errors.Is(err, errSuperseded) {
		err = s.view.cache.invalidate(ctx, []backends.Scope{s.view.keys.Scope(s.id)})
	}
	if errors.Is(err, ErrClosed) {
		return ErrClosed
	}
	if err != nil && !errors.Is(err, ErrPending) && !errors.Is(err, errNotAdmitted) {
		s.view.logger.Warn("a staged value was not stored", zap.Error(err))
	}
	return nil
}
