// Package l1 is one family's memory layer.
//
// Dropping a group of entries, or all of them, takes constant time: it only makes their stamps out of date, and a
// sweep frees them later. Whether a value may be stored at all is for package inflight to decide, so only that
// package stores and drops. This one may import entry and background.
package l1

import (
	"context"
	"iter"
	"math"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/trust"
)

// Config describes a Store.
type Config struct {
	Keys  *entry.Keyspace
	Type  *entry.Type
	Clock entry.Clock
	// Trust is nil without a backend.
	Trust *trust.Deadline
	// Bound counts entries, or their weight if Weighted is set.
	Bound    int64
	Weighted bool
	Policy   memory.Policy
	// TTL is that of most entries, and Grace is how long an expired value is kept to be served stale.
	TTL, Grace time.Duration
	Logger     *zap.Logger

	// These may be nil. OnRenew is called when a hit has moved a sliding deadline far enough for L2 to be told.
	OnRenew  func(id string, e *entry.Entry, deadline entry.Instant)
	OnEvict  func()
	Listener Listener
}

// Store holds the entries. A nil Store is a family with L1 off: it keeps nothing, and all its methods may be
// called but All, Get and the halves of Get.
type Store struct {
	entries cache
	// An entry is trusted if its epoch is the current one. One from keptFrom on may still be served stale.
	epoch, keptFrom atomic.Uint64
	config          Config
	// relay is nil unless something needs the events of entries.
	relay *eventRelay

	// mu orders all writes to entries, and guards what follows. Reads do not take it.
	mu     sync.Mutex
	groups map[string]*entry.Group
	// manyGroups says that groups has been large. A map never shrinks, so it is then replaced once it is empty.
	manyGroups bool
	sweeps     sweepQueue
}

// cache is a [memory.Cache]. Were that type named in a field, every package that imports decorate would compile otter.
type cache interface {
	Get(id string) (*entry.Entry, bool)
	Peek(id string) (*entry.Entry, bool)
	SetFor(id string, e *entry.Entry, ttl time.Duration) (*entry.Entry, bool)
	SetTTL(id string, ttl time.Duration) bool
	Delete(id string) (*entry.Entry, bool)
	All() iter.Seq2[string, *entry.Entry]
	Stats() memory.Stats
	Settle(ctx context.Context) error
	Close()
}

// New returns an empty Store.
func New(config Config) (*Store, error) {
	s := &Store{config: config, groups: map[string]*entry.Group{}}
	cfg := memory.Config[string, *entry.Entry]{Clock: config.Clock.Custom, Policy: config.Policy, ExpireAfterWrite: config.TTL}
	if config.Trust != nil {
		cfg.Clock = trust.Clock{Deadline: config.Trust, Custom: config.Clock.Custom}
	}
	if config.Weighted {
		cfg.MaxWeight, cfg.Weigh = config.Bound, func(_ string, e *entry.Entry) int { return int(e.Weight) }
	} else {
		cfg.MaxEntries = int(config.Bound)
	}
	if config.Keys.Grouped() || config.OnEvict != nil || config.Listener != nil {
		s.relay = &eventRelay{}
		// A write holds mu, which onEvent takes, so it must not wait for the backlog. AwaitListener bounds that.
		cfg.OnEvent, cfg.MaxBacklog = s.onEvent, math.MaxInt
		if config.Listener == nil {
			cfg.Events = expiredOrEvicted
		}
	}
	entries, err := memory.New(cfg)
	if err != nil {
		return nil, err
	}
	s.entries = entries
	return s, nil
}

// Get returns the entry that answers a call, or nil, and counts that as an access. It does not keep id.
func (s *Store) Get(id string) *entry.Entry { return s.Check(id, s.Find(id)) }

// Find is the first half of Get. The halves are apart so that the fast path can inline Find and NeedsCheck.
func (s *Store) Find(id string) *entry.Entry {
	e, _ := s.entries.Get(id)
	return e
}

// NeedsCheck reports whether Check could do anything but return e.
func (s *Store) NeedsCheck(e *entry.Entry) bool { return e != nil && (e.Checked || !s.trusts(e)) }

// Check is the second half of Get.
func (s *Store) Check(id string, e *entry.Entry) *entry.Entry {
	if e == nil || !s.trusts(e) {
		return nil
	}
	if !e.Checked {
		return e
	}
	now := s.config.Clock.Now()
	if !e.Fresh(&s.config.Clock, now) {
		return nil
	}
	if e.Sliding() {
		deadline, renew := e.Access(now)
		if renew {
			s.renew(strings.Clone(id), e, now, deadline)
		}
	}
	return e
}

func (s *Store) renew(id string, e *entry.Entry, now, deadline entry.Instant) {
	s.mu.Lock()
	if current, trusted := s.Stale(id); trusted && current == e {
		s.entries.SetTTL(id, deadline.Add(e.Slack()).Add(s.config.Grace).Sub(now))
	}
	s.mu.Unlock()
	if s.config.OnRenew != nil {
		s.config.OnRenew(id, e, deadline)
	}
}

// Peek is Get that does not count as an access.
func (s *Store) Peek(id string) *entry.Entry {
	e, trusted := s.Stale(id)
	if !trusted || e.Checked && !e.Fresh(&s.config.Clock, s.config.Clock.Now()) {
		return nil
	}
	return e
}

// Stale returns the entry unless it has been dropped. It may have expired, and is not trusted after Distrust, or
// once the deadline of trust has passed.
func (s *Store) Stale(id string) (e *entry.Entry, trusted bool) {
	if s == nil {
		return nil, false
	}
	limit := trust.Unlimited
	if s.config.Trust != nil {
		limit = s.config.Trust.Limit()
	}
	e, _ = s.entries.Peek(id)
	if e == nil || s.dropped(e) {
		return nil, false
	}
	return e, s.trusts(e) && !s.config.Trust.Reached(limit)
}

// Holds reports whether Stale finds an entry.
func (s *Store) Holds(id string) bool {
	e, _ := s.Stale(id)
	return e != nil
}

// All yields the trusted entries.
func (s *Store) All(yield func(id string, e *entry.Entry) bool) {
	for id, e := range s.entries.All() {
		if s.trusts(e) && !yield(id, e) {
			return
		}
	}
}

func (s *Store) trusts(e *entry.Entry) bool { return e.Epoch == s.epoch.Load() && !e.GroupDropped() }

func (s *Store) dropped(e *entry.Entry) bool { return e.Epoch < s.keptFrom.Load() || e.GroupDropped() }

// Put stores an entry that has not been stored before. It is a hit until it expires, or until trustedUntil if
// that comes first. group is what the Keyspace gives for id.
func (s *Store) Put(id, group string, e *entry.Entry, trustedUntil entry.Moment) {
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
	ttl := keepUntil.Add(e.Slack()).Sub(s.config.Clock.Now())
	e.Checked = e.Sliding() || e.Failure() != "" || s.config.Grace > 0 || !trustedUntil.IsZero()

	s.mu.Lock()
	defer s.mu.Unlock()
	e.Epoch = s.epoch.Load()
	if group != "" && ttl > 0 {
		e.Member = s.groupLocked(group).Add(id)
	}
	if s.config.Listener != nil {
		s.freeIfDroppedLocked(id) // or the listener would be told that an invalidated value was updated
		if ttl > 0 {
			s.relay.writes.Add(1)
		}
	}
	old, _ := s.entries.SetFor(id, e, ttl)
	s.ungroupLocked(old)
}

// Drop removes what the scope covers. It takes any reach, since another process may have another key for the family.
func (s *Store) Drop(scope backends.Scope) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	keys := s.config.Keys
	switch id, one := keys.OnlyID(scope); {
	case one:
		s.deleteLocked(id)
	case scope.Reach == backends.WholeFamily:
		s.dropAllLocked()
	case scope.Reach == backends.Matching && keys.Partitioned():
		s.deleteMatchingLocked(scope)
	default:
		s.dropGroupLocked(keys.Group(scope.Key))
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

func (s *Store) deleteLocked(id string) {
	old, _ := s.entries.Delete(id)
	s.ungroupLocked(old)
}

func (s *Store) dropAllLocked() {
	s.keptFrom.Store(s.epoch.Add(1))
	if s.config.Listener != nil {
		s.relay.addDropAll(dropAll{s.removals(), s.keptFrom.Load()})
	}
	if len(s.groups) > 0 {
		s.groups, s.manyGroups = map[string]*entry.Group{}, false
	}
	s.sweeps.all = true
	s.scheduleSweepLocked()
}

// Evictions counts the entries that have left to keep the bound.
func (s *Store) Evictions() uint64 {
	if s == nil {
		return 0
	}
	return s.entries.Stats().Evictions
}
