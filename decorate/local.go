package decorate

import (
	"context"
	"iter"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// local is a family's memory layer, L1. Dropping a group or everything takes constant time: it only makes
// the entries' stamps wrong, and a sweep frees them later.
//
// Unless a method says otherwise, its caller holds mu.
type local struct {
	entries entries
	// epoch is what a good entry's epoch equals. Those from keptFrom on are only untrusted, not dropped.
	epoch, keptFrom atomic.Uint64

	mu     *sync.Mutex // that of the family
	groups map[string]*entry.Group
	// grown says that groups has been large. A map keeps its room, so such a one is replaced once it is empty.
	grown  bool
	litter litter
	// audience is nil unless something has to hear what memory does.
	audience *audience
}

// store is a [memory.Cache]. Were its type named here, every package that imports this one would compile otter.
type store interface {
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

type entries struct{ store }

func (e entries) Evictions() uint64 { return e.Stats().Evictions }

// departures counts the entries that have left of themselves.
func (e entries) departures() uint64 {
	s := e.Stats()
	return s.Evictions + s.Expirations
}

// LocalPolicy chooses which of the family's entries leave memory to keep its bound. The default is
// [memory.Adaptive]. Under [memory.LRU] every hit takes a lock.
func LocalPolicy(policy memory.Policy) FamilyOption {
	return func(s *settings) { s.localPolicy = policy }
}

func newLocal(family *layers, grouped bool) (*local, error) {
	l := &local{mu: &family.mu, groups: map[string]*entry.Group{}}
	cfg := memory.Config[string, *entry.Entry]{Clock: family.cache.clock, Policy: family.localPolicy, ExpireAfterWrite: family.ttl}
	if family.weighted {
		cfg.MaxWeight, cfg.Weigh = family.localBound, func(_ string, e *entry.Entry) int { return int(e.Weight) }
	} else {
		cfg.MaxEntries = int(family.localBound)
	}
	if onEvict := family.evictionObserver(); grouped || onEvict != nil || family.listener != nil {
		l.audience = &audience{family: family, onEvict: onEvict}
		// A write holds mu, which the audience takes, so it must not wait there. awaitAudience keeps the bound.
		cfg.OnEvent, cfg.MaxBacklog = l.hear, math.MaxInt
		if family.listener == nil {
			cfg.Events = departed
		}
	}
	cache, err := memory.New(cfg)
	if err != nil {
		return nil, err
	}
	l.entries = entries{cache}
	return l, nil
}

// peek returns the entry if nothing has dropped it, and does not count as a use. It needs no lock.
func (l *local) peek(id string) *entry.Entry {
	if e, ok := l.entries.Peek(id); ok && l.stands(e) {
		return e
	}
	return nil
}

func (l *local) stands(e *entry.Entry) bool {
	return e.Epoch == l.epoch.Load() && (e.Member == nil || !e.Member.Group.Dropped.Load())
}

// kept is peek that also finds an entry which is untrusted.
func (l *local) kept(id string) *entry.Entry {
	if e, ok := l.entries.Peek(id); ok && l.keeps(e) {
		return e
	}
	return nil
}

func (l *local) keeps(e *entry.Entry) bool {
	return e.Epoch >= l.keptFrom.Load() && (e.Member == nil || !e.Member.Group.Dropped.Load())
}

// put stores an entry that has not been stored before, in the group with this key unless that is empty.
func (l *local) put(id, key string, e *entry.Entry, ttl time.Duration) {
	e.Epoch = l.epoch.Load()
	if key != "" && ttl > 0 {
		g := l.groups[key]
		if g == nil {
			g = &entry.Group{Key: key}
			l.groups[key] = g
			l.grown = l.grown || len(l.groups) > fewGroups
		}
		e.Member = g.Add(id)
	}
	if l.listened() {
		l.freeIfDropped(id) // or the listener would be told that an invalidated value was updated
		if ttl > 0 {
			l.audience.writes.Add(1)
		}
	}
	l.release(l.entries.SetFor(id, e, ttl))
}

// release takes what a write or a deletion has displaced out of its group.
func (l *local) release(e *entry.Entry, found bool) {
	if found && e.Member != nil {
		l.unlink(e.Member)
	}
}

// unlink takes m out of its group, if it is still there.
func (l *local) unlink(m *entry.Member) {
	g := m.Group
	m.Unlink()
	if g.First == nil && l.groups[g.Key] == g {
		l.forget(g)
	}
}

const fewGroups = 64

func (l *local) forget(g *entry.Group) {
	if delete(l.groups, g.Key); l.grown && len(l.groups) == 0 {
		l.groups, l.grown = map[string]*entry.Group{}, false
	}
}

// prolong gives e a new TTL, if it is still the entry under id. It takes the lock itself.
func (l *local) prolong(id string, e *entry.Entry, ttl time.Duration) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.peek(id) == e {
		l.entries.SetTTL(id, ttl)
	}
}

func (l *local) drop(id string) { l.release(l.entries.Delete(id)) }

// dropIf drops the group's entries whose ID is chosen.
func (l *local) dropIf(key string, chosen func(id string) bool) {
	if g := l.groups[key]; g != nil {
		for next := g.First; next != nil; {
			m := next
			if next = m.Next; chosen(m.ID) {
				l.drop(m.ID)
			}
		}
	}
}

func (l *local) dropGroup(key string) {
	if g := l.groups[key]; g != nil {
		if g.Dropped.Store(true); l.listened() {
			g.DroppedAt = uint32(l.entries.departures())
		}
		l.forget(g)
		l.litter.groups = append(l.litter.groups, g)
		l.sweepSoon()
	}
}

// distrustAll stops the entries from being hits.
func (l *local) distrustAll() { l.epoch.Add(1) }

func (l *local) dropAll() {
	if l.keptFrom.Store(l.epoch.Add(1)); l.listened() {
		l.audience.noteWipe(wipe{l.entries.departures(), l.keptFrom.Load()})
	}
	if len(l.groups) > 0 {
		l.groups, l.grown = map[string]*entry.Group{}, false
	}
	l.litter.everywhere = true
	l.sweepSoon()
}
