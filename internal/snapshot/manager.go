package snapshot

import (
	"cmp"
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
	// The marker is read every warmPoll, in case the backend was wiped, and every restoringPoll while another
	// process restores.
	warmPoll      = time.Second
	restoringPoll = 100 * time.Millisecond
	// The pause after a failure doubles from the first to the longest.
	firstRetry   = time.Second
	longestRetry = time.Minute
)

// Params is what a Manager needs to know of its family.
type Params struct {
	Config  snapshots.Config
	Family  backends.Family
	Archive backends.Archive
	// Shared is true if the Archive is a backend, and false if it is the memory of one process.
	Shared       bool
	MaxValueSize int
	Logger       *zap.Logger
	// Now is the clock by which entries expire.
	Now func() time.Time
	// Ready waits for the first attempt to reach the backend.
	Ready func(context.Context) error
	// Saves reports whether an item belongs in a snapshot.
	Saves func(backends.Item) bool
	// Remove invalidates, without adding to the marker's log or to the journal.
	Remove func(context.Context, []backends.Scope) error
	// Restored and Flushed are called at the end of each attempt.
	Restored, Flushed func(context.Context, snapshots.Run)
}

// Manager restores one family whenever it is cold, and flushes it. It is safe for concurrent use.
type Manager struct {
	Params
	journal *Journal
	folders familyFolders
	// owner identifies this Manager on the family's marker.
	owner string

	running context.Context
	stop    context.CancelFunc
	workers sync.WaitGroup
	wake    chan struct{}

	flushing wait.Semaphore
	// applied is how much of the journal a family in memory has applied. A restore sets it, and then each flush.
	applied watermark
	// demandDeadline is when misses stop waiting for a restore to begin. It is nil while misses fetch no chunks.
	demandDeadline atomic.Pointer[time.Time]
	// restorer is the restore that is under way, if misses can use it to fetch their chunks.
	restorer atomic.Pointer[restorer]

	mu     wait.Cond
	phase  phase
	status snapshots.Status
	// rejected lists the snapshots that a restore has found unusable.
	rejected []string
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
func NewManager(ctx context.Context, j *Journal, p Params) *Manager {
	p.Config.RestoreTimeout = cmp.Or(p.Config.RestoreTimeout, defaultRestoreTimeout)
	m := &Manager{
		Params: p, journal: j, folders: foldersOf(j.store, j.namespace, p.Family.Name), owner: randomID(),
		wake: make(chan struct{}, 1), flushing: make(wait.Semaphore, 1),
	}
	m.running, m.stop = context.WithCancel(ctx)
	m.enableDemand()
	return m
}

// Start starts the background work. Under RestoreBlocking it waits for the restore, up to the timeout.
func (m *Manager) Start() {
	m.spawn(m.watchMarker)
	if m.Config.Interval > 0 {
		m.spawn(m.flushRegularly)
	}
	if m.Config.Restore == snapshots.RestoreBlocking {
		ctx, cancel := context.WithTimeout(m.running, m.Config.RestoreTimeout)
		defer cancel()
		inTime := m.mu.Await(ctx, func() bool { return m.phase != starting })
		if !inTime && m.running.Err() == nil {
			m.Logger.Warn("the restore has reached its timeout, so the family starts cold", zap.Duration("timeout", m.Config.RestoreTimeout))
		}
	}
}

// Close stops the Manager, and leaves a restore that is under way to another process.
func (m *Manager) Close() {
	m.mu.Update(m.stop) // under the lock, so that spawn adds no worker after Wait has begun
	m.workers.Wait()
}

// Wake makes the Manager read the marker now.
func (m *Manager) Wake() { wait.Nudge(m.wake) }

func (m *Manager) spawn(fn func()) (started bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.running.Err() != nil {
		return false
	}
	m.workers.Go(fn)
	return true
}

// watchMarker polls the family's marker, and restores the family whenever the backend makes this process the owner.
func (m *Manager) watchMarker() {
	defer func() { m.setIdle(m.Status().Warm) }()
	if m.Ready(m.running) != nil {
		return
	}
	var retry time.Duration
	var wasWarm, warned bool
	for m.running.Err() == nil {
		pause, wake := warmPoll, m.wake
		marker, err := m.Archive.Claim(m.running, m.Family.Name, m.owner)
		state := parseMarker(marker)
		switch {
		case err != nil:
			if !warned && !wasWarm && m.running.Err() == nil {
				m.Logger.Warn("the backend cannot be reached, so the family starts cold and is restored later", zap.Error(err))
			}
			warned = true
			m.setIdle(m.Status().Warm)
		case state.Warm:
			m.mu.Update(func() { m.rejected = state.Rejected })
			m.setIdle(true)
			if !m.Shared {
				return // memory is never wiped
			}
			wasWarm, retry = true, 0
		case state.Owner != m.owner:
			m.joinRestore(state)
			pause = restoringPoll
		default:
			pause = 0
			if err := m.restore(state, wasWarm); err != nil {
				m.setIdle(false)
				retry = wait.Doubled(retry, firstRetry, longestRetry)
				pause, wake = retry, nil
			}
		}
		wait.Sleep(m.running, pause, wake)
	}
}
