// Package l1 is one family's memory layer.
//
// Dropping a group of entries, or all of them, takes constant time: it only makes their stamps out of date, and a
// sweep frees them later. Whether a value may be stored at all is for package inflight to decide, so only that
// package stores and drops, one call at a time. This one may import entry and background.
package l1

import (
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/events"
	"github.com/cachewrap/cachewrap/internal/table"
	"github.com/cachewrap/cachewrap/internal/trust"
)

// Config describes a Store.
type Config struct {
	Type  *entry.Type
	Trust *trust.Deadline
	Clock entry.Clock
	Keys  *entry.Keyspace
	// Bound counts entries, or their weight if Weighted is set. Budget may be nil.
	Bound    int64
	Weighted bool
	Budget   *table.Budget
	Policy   memory.Policy
	// Expiring says that most entries will have a deadline.
	Expiring bool
	// Grace is how long an expired value is kept to be served stale.
	Grace  time.Duration
	Logger *zap.Logger

	// These may be nil. OnRenew is called when a hit has moved a sliding deadline far enough for L2 to be told.
	OnRenew  func(id string, e *entry.Entry, deadline entry.Instant)
	OnEvict  func()
	Listener Listener
}

// Store holds the entries. A nil Store is a family with L1 off: it keeps nothing, and all its methods may be
// called but All, Get and Find.
type Store struct {
	entries *table.Table
	// An entry is trusted if its epoch is the current one. One from keptFrom on may still be served stale.
	epoch, keptFrom atomic.Uint64
	// unswept says that there may be entries whose group has been dropped. While there are none, a hit need not
	// look at its group, which is elsewhere in memory.
	unswept atomic.Bool
	// clock is the table's. For the system's clock it has the origin of Trust, so that one reading serves both.
	clock  table.Clock
	config Config
	// events is nil unless there is a Listener or an OnEvict.
	events *events.Queue[event]

	groups groups
	sweeps sweepQueue
}

// New returns an empty Store.
func New(config Config) *Store {
	s := &Store{config: config, clock: table.Clock{Origin: config.Trust.Origin}, groups: groups{budget: config.Budget}}
	if custom := config.Clock.Custom; custom != nil {
		s.clock = table.Clock{Custom: custom, Origin: custom.Now()}
	}
	if config.OnEvict != nil || config.Listener != nil {
		s.events = events.NewQueue(maxBacklog, s.deliver)
	}
	s.entries = table.New(table.Config{
		Policy: table.Policy(config.Policy), Bound: config.Bound, Budget: config.Budget, Clock: s.clock, OnChange: s.onChange,
		SameKey: func(a, b *table.Node) bool { return config.Type.SameKey(entry.Of(a), entry.Of(b)) },
	})
	return s
}

// Weigh comes before Put, and before any lock is taken. weight counts only if the Store is Weighted.
func (s *Store) Weigh(e *entry.Entry, weight int) {
	if s == nil {
		return
	}
	if s.config.Weighted {
		e.Weight = table.ClampWeight(weight)
	}
	if s.config.Budget != nil && e.Failure() == "" {
		e.Bytes = table.ClampWeight(s.config.Type.Footprint(e))
	}
}

// Put stores an entry that has not been stored before. It is a hit until it expires, or until trustedUntil if
// that comes first. group is what the Keyspace gives for id, and now is a recent reading of the clock.
func (s *Store) Put(id, group string, e *entry.Entry, now time.Time, trustedUntil entry.Moment) {
	if s == nil {
		return
	}
	if !trustedUntil.IsZero() {
		e.LimitTrust(trustedUntil)
	}
	keepUntil := min(e.Expires, trustedUntil.Instant())
	if s.config.Grace > 0 && e.Failure() == "" {
		keepUntil = e.Expires.Add(s.config.Grace)
	}
	ttl := keepUntil.Add(e.Slack()).Sub(entry.Instant(now.UnixNano()))
	if ttl <= 0 {
		s.delete(id)
		return
	}
	e.Checked = e.Sliding() || e.Failure() != "" || s.config.Grace > 0 || !trustedUntil.IsZero()
	e.Epoch = s.epoch.Load()
	if s.config.Budget != nil {
		e.Bytes = table.ClampWeight(int64(e.Bytes) + int64(s.config.Type.Overhead(e)))
	}
	if group != "" {
		s.groups.add(group, e)
	}
	s.entries.Set(&e.Node, s.clock.At(now), ttl)
}

// Drop removes what the scope covers. It takes any reach, since another process may have another key for the family.
func (s *Store) Drop(scope backends.Scope) {
	if s == nil {
		return
	}
	keys := s.config.Keys
	switch id, one := keys.OnlyID(scope); {
	case one:
		s.delete(id)
	case scope.Reach == backends.WholeFamily:
		s.keptFrom.Store(s.epoch.Add(1))
		s.groups.forgetAll()
		s.sweepLater(nil)
	case scope.Reach == backends.Matching && keys.Partitioned():
		for _, e := range s.groups.covered(scope, s.locate) {
			s.entries.Remove(&e.Node)
		}
		s.config.Budget.Reclaim(nil) // the group may have got an index
	default:
		s.DropGroup(keys.Group(scope.Key))
	}
}

// DropGroup removes the entries of one group.
func (s *Store) DropGroup(key string) {
	if s == nil {
		return
	}
	if g := s.groups.drop(key); g != nil {
		s.sweepLater(g)
	}
}

// Distrust stops all entries from being hits. Where there is a grace they are kept, to be served stale.
func (s *Store) Distrust() {
	if s == nil || s.config.Grace == 0 {
		s.Drop(backends.Scope{Reach: backends.WholeFamily})
	} else {
		s.epoch.Add(1)
	}
}

func (s *Store) delete(id string) {
	if e := s.stored(id); e != nil {
		s.entries.Remove(&e.Node)
	}
}

func (s *Store) locate(e *entry.Entry) backends.Entry {
	return s.config.Keys.Locate(s.config.Type.ID(e))
}

// Evictions counts the entries that have left to keep the bound or the budget.
func (s *Store) Evictions() uint64 {
	if s == nil {
		return 0
	}
	return s.entries.Evictions()
}

// Close frees the entries, which must all have been dropped, and waits until the listener has had every event.
func (s *Store) Close() {
	if s == nil {
		return
	}
	s.sweeps.close()
	s.entries.Clear()
	s.entries.Close()
	s.events.Close()
}
