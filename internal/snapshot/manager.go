package snapshot

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	defaultRestoreTimeout = time.Minute
	// A marker is looked at every warmPoll, in case the backend was wiped, and every restoringPoll while another
	// process restores.
	warmPoll      = time.Second
	restoringPoll = 100 * time.Millisecond
	// The pause after a failure doubles from the first to the longest.
	firstRetry   = time.Second
	longestRetry = time.Minute
)

// Params is a family, as its Manager sees it.
type Params struct {
	Config  snapshots.Config
	Family  backends.Family
	Archive backends.Archive
	// Shared says that the Archive is a backend's, and not the memory of one process.
	Shared       bool
	MaxValueSize int
	Logger       *zap.Logger
	// Now is the clock by which entries expire.
	Now func() time.Time
	// Ready waits for the first attempt to reach the backend.
	Ready func(context.Context) error
	// Saves reports whether an item belongs in a snapshot.
	Saves func(backends.Item) bool
	// Remove invalidates, without logging or journaling it.
	Remove func(context.Context, []backends.Scope) error
	// Restored and Flushed are told of each attempt that has ended.
	Restored, Flushed func(context.Context, snapshots.Run)
}

// Manager restores one family whenever it is cold, and flushes it. It is safe for concurrent use.
type Manager struct {
	Params
	journal *Journal
	home    home
	// owner is its name on the family's marker.
	owner string

	running context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{}

	// flushTurn is held by the one flush that runs.
	flushTurn chan struct{}
	// applied is, for memory, how far it has had the journal. A restore sets it, and then each flush.
	applied watermark
	// demands is when early misses stop waiting for a restore to begin. It is nil when they fetch nothing.
	demands atomic.Pointer[time.Time]

	mu      sync.Mutex
	changed chan struct{} // closed and replaced by update
	status  snapshots.Status
	// busy says that the marker has not been read yet, or that a restore is under way somewhere. settled says
	// that a blocking restore has no more to wait for.
	busy, settled bool
	// session is the snapshot that is being restored, if early misses can use it.
	session *session
	// spoiled are snapshots that a restore has found unusable.
	spoiled []string
}

// Validate says what is wrong with a Config.
func Validate(c snapshots.Config) error {
	switch {
	case c.Restore > snapshots.RestoreOnDemand:
		return fmt.Errorf("Snapshot got the unknown restore mode %d", c.Restore) //nolint:staticcheck // it is an option's name
	case c.Interval < 0 || c.RestoreTimeout < 0:
		return fmt.Errorf("Snapshot got an Interval of %v and a RestoreTimeout of %v; neither may be negative", c.Interval, c.RestoreTimeout) //nolint:staticcheck // it is an option's name
	}
	return nil
}

// NewManager returns a Manager that does nothing until it is started, and stops when ctx ends.
func NewManager(ctx context.Context, j *Journal, s Params) *Manager {
	if s.Config.RestoreTimeout == 0 {
		s.Config.RestoreTimeout = defaultRestoreTimeout
	}
	k := &Manager{
		Params: s, journal: j, home: homeOf(j.store, j.namespace, s.Family.Name), owner: randomID(),
		wake: make(chan struct{}, 1), flushTurn: make(chan struct{}, 1), changed: make(chan struct{}), busy: true,
	}
	k.running, k.stop = context.WithCancel(ctx)
	k.expectDemands()
	return k
}

// Start sets the Manager going. Under RestoreBlocking it returns when the family is restored, or cannot be in time.
func (k *Manager) Start() {
	k.spawn(k.watch)
	if k.Config.Interval > 0 {
		k.spawn(k.flushRegularly)
	}
	if k.Config.Restore == snapshots.RestoreBlocking {
		ctx, cancel := context.WithTimeout(k.running, k.Config.RestoreTimeout)
		defer cancel()
		if !k.await(ctx, func() bool { return k.settled }) && k.running.Err() == nil {
			k.Logger.Warn("the restore has reached its timeout, so the family starts cold", zap.Duration("timeout", k.Config.RestoreTimeout))
		}
	}
}

// Close stops the Manager, and leaves a restore that is under way to another process.
func (k *Manager) Close() {
	k.update(k.stop)
	k.workers.Wait()
}

// Wake has the marker looked at now.
func (k *Manager) Wake() { wait.Nudge(k.wake) }

func (k *Manager) spawn(fn func()) (started bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if started = k.running.Err() == nil; started {
		k.workers.Go(fn)
	}
	return started
}

// watch follows the family's marker, and restores whenever that falls to this process.
func (k *Manager) watch() {
	defer func() { k.rest(k.Status().Warm) }()
	if k.Ready(k.running) != nil {
		return
	}
	var retry time.Duration
	for wasWarm, reached := false, true; k.running.Err() == nil; {
		pause, wake := warmPoll, k.wake
		switch marker, err := k.Archive.Claim(k.running, k.Family.Name, k.owner); {
		case err != nil:
			if reached && !wasWarm && k.running.Err() == nil {
				k.Logger.Warn("the backend cannot be reached, so the family starts cold and is restored later", zap.Error(err))
			}
			reached = false
			k.rest(k.Status().Warm)
		case marker.Warm:
			k.update(func() { k.spoiled = parseNote(marker.Note).Spoiled })
			if k.rest(true); !k.Shared {
				return
			}
			wasWarm, retry = true, 0
		case marker.Owner != k.owner:
			k.accompany(marker)
			pause = restoringPoll
		case k.restore(marker, wasWarm):
			pause = 0
		default:
			k.rest(false)
			retry = nextPause(retry)
			pause, wake = retry, nil
		}
		wait.Sleep(k.running, pause, wake)
	}
}

func nextPause(last time.Duration) time.Duration { return wait.Doubled(last, firstRetry, longestRetry) }

// stir says that a restore is under way.
func (k *Manager) stir() {
	k.update(func() {
		if !k.busy {
			k.expectDemands()
		}
		k.busy, k.status.Warm = true, false
	})
}

// rest says that none is, and frees all who wait for one.
func (k *Manager) rest(warm bool) {
	k.demands.Store(nil)
	k.use(nil)
	k.update(func() { k.busy, k.settled, k.status.Warm = false, true, warm })
}

func (k *Manager) update(change func()) {
	k.mu.Lock()
	defer k.mu.Unlock()
	change()
	close(k.changed)
	k.changed = make(chan struct{})
}

// await reports whether cond, which runs under the lock, came true before ctx ended.
func (k *Manager) await(ctx context.Context, cond func() bool) bool {
	for {
		k.mu.Lock()
		ok, changed := cond(), k.changed
		k.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}
