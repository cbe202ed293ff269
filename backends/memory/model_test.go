package memory_test

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
)

// model is what a cache should do, in the plainest way. It frees what has expired at once.
type model struct {
	cfg config
	now time.Duration
	// entries is in order of eviction.
	entries []modelEntry
	events  map[string][]event
}

type modelEntry struct {
	key         string
	value       int
	limit, used time.Duration
}

// farOff is later than any run gets.
const farOff = 1000 * time.Hour

func (m *model) find(key string) int {
	return slices.IndexFunc(m.entries, func(e modelEntry) bool { return e.key == key })
}

func (m *model) fire(kind memory.EventKind, key string, old, next int) {
	m.events[key] = append(m.events[key], event{Kind: kind, Key: key, Old: old, New: next})
}

func (m *model) remove(key string, why memory.EventKind) int {
	i := m.find(key)
	if i < 0 {
		return absent
	}
	old := m.entries[i].value
	m.entries = slices.Delete(m.entries, i, i+1)
	m.fire(why, key, old, 0)
	return old
}

func (m *model) peek(key string) int {
	if i := m.find(key); i >= 0 {
		return m.entries[i].value
	}
	return absent
}

func (m *model) get(key string) int {
	if i := m.find(key); i >= 0 {
		m.entries[i].used = m.now
		if e := m.entries[i]; m.cfg.Policy == memory.LRU {
			m.entries = append(slices.Delete(m.entries, i, i+1), e)
		}
	}
	return m.peek(key)
}

func (m *model) renew(key string, ttl time.Duration) bool {
	if ttl <= 0 {
		return m.remove(key, memory.Removed) != absent
	}
	if i := m.find(key); i >= 0 {
		m.entries[i].limit = m.now + min(ttl, farOff)
	}
	return m.get(key) != absent
}

func (m *model) set(key string, value int, ttl time.Duration) int {
	if ttl <= 0 {
		return m.remove(key, memory.Removed)
	}
	old := m.peek(key)
	if old == absent {
		m.entries = append(m.entries, modelEntry{key: key, value: value})
		m.fire(memory.Created, key, 0, value)
	} else {
		m.entries[m.find(key)].value = value
		m.fire(memory.Updated, key, old, value)
	}
	m.renew(key, ttl)
	for m.cfg.Policy != memory.Adaptive && m.overBound() {
		m.remove(m.entries[0].key, memory.Evicted)
	}
	return old
}

func (m *model) overBound() bool {
	if m.cfg.Weigh == nil {
		return m.cfg.MaxEntries > 0 && len(m.entries) > m.cfg.MaxEntries
	}
	weight := 0
	for _, e := range m.entries {
		weight += m.cfg.Weigh(e.key, e.value)
	}
	return int64(weight) > m.cfg.MaxWeight
}

func (m *model) advance(d time.Duration) {
	m.now += d
	for _, e := range slices.Clone(m.entries) {
		if m.now >= min(e.limit, e.used+cmp.Or(m.cfg.ExpireAfterAccess, farOff)) {
			m.remove(e.key, memory.Expired)
		}
	}
}

func (m *model) clear() {
	for len(m.entries) > 0 {
		m.remove(m.entries[0].key, memory.Removed)
	}
}

func TestCacheAgreesWithTheModel(t *testing.T) {
	for name, policy := range policies {
		for seed := range uint64(40) {
			t.Run(fmt.Sprintf("%s/seed=%d", name, seed), func(t *testing.T) { followModel(t, policy, seed) })
		}
	}
}

func randomConfig(random *rand.Rand, policy memory.Policy, unit time.Duration) config {
	cfg := config{
		Policy:            policy,
		ExpireAfterWrite:  time.Duration(random.IntN(3)) * 10 * unit,
		ExpireAfterAccess: time.Duration(random.IntN(3)) * 6 * unit,
	}
	switch random.IntN(3) {
	case 0:
		cfg.MaxEntries = 1 + random.IntN(8)
	case 1:
		cfg.MaxWeight, cfg.Weigh = 4+random.Int64N(16), func(_ string, value int) int { return 1 + value%4 }
	}
	return cfg
}

func followModel(t *testing.T, policy memory.Policy, seed uint64) {
	// Time moves in whole units, so that many reads fall exactly on a deadline.
	random, unit := rand.New(rand.NewPCG(seed, 0)), []time.Duration{time.Nanosecond, time.Second}[seed%2]
	var clock memory.FakeClock
	heard := map[string][]event{}
	cfg := randomConfig(random, policy, unit)
	cfg.Clock, cfg.OnEvent = &clock, func(e event) { heard[e.Key] = append(heard[e.Key], e) }
	if seed%4 >= 2 {
		cfg.Events = memory.Removed | memory.Expired | memory.Evicted
	}
	c, m := newCache(t, cfg), &model{cfg: cfg, events: map[string][]event{}}
	defaultTTL := cmp.Or(cfg.ExpireAfterWrite, memory.Forever)

	for step := 1; step <= 500 && !t.Failed(); step++ {
		key, ttl := strconv.Itoa(random.IntN(12)), time.Duration(random.IntN(30)-1)*unit
		at := fmt.Sprintf("step %d, key %s: ", step, key)
		switch n := random.IntN(100); {
		case n < 20:
			equal(t, at+"Get", found(c.Get(key)), m.get(key))
		case n < 25:
			equal(t, at+"Peek", found(c.Peek(key)), m.peek(key))
		case n < 45:
			equal(t, at+"Set", found(c.Set(key, step)), m.set(key, step, defaultTTL))
		case n < 60:
			equal(t, at+"SetFor", found(c.SetFor(key, step, ttl)), m.set(key, step, ttl))
		case n < 65:
			equal(t, at+"SetTTL", c.SetTTL(key, ttl), m.renew(key, ttl))
		case n < 75:
			want := m.get(key)
			if want == absent {
				m.set(key, step, defaultTTL)
				want = step
			}
			got, err := c.GetOrLoad(t.Context(), key, giving(step))
			equal(t, at+"GetOrLoad", outcome{value: got, err: err}, outcome{value: want})
		case n < 80:
			equal(t, at+"Delete", found(c.Delete(key)), m.remove(key, memory.Removed))
		case n < 99:
			d := time.Duration(random.IntN(4)) * unit
			clock.Advance(d)
			m.advance(d)
		default:
			c.Clear()
			m.clear()
		}
		if policy == memory.Adaptive {
			// Its choice of what to evict is its own, so the model follows, and checks only the bound.
			settle(t, c)
			for key, events := range heard {
				if e := events[len(events)-1]; e.Kind == memory.Evicted && m.peek(key) == e.Old {
					m.remove(key, memory.Evicted)
				}
			}
			equal(t, at+"over the bound", m.overBound(), false)
		} else if step%20 == 0 {
			equal(t, at+"Len", c.Len(), len(m.entries))
		}
		if step%7 == 0 {
			want := map[string]int{}
			for _, e := range m.entries {
				want[e.key] = e.value
			}
			equal(t, at+"All", fmt.Sprint(maps.Collect(c.All())), fmt.Sprint(want))
		}
	}

	c.Close()
	m.clear()
	for key, events := range m.events {
		want := slices.DeleteFunc(events, func(e event) bool { return cfg.Events != 0 && e.Kind&cfg.Events == 0 })
		equal(t, "events of "+key, fmt.Sprint(heard[key]), fmt.Sprint(want))
	}
}
