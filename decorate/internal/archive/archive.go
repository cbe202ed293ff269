// Package archive lets a family that has only memory be saved to snapshots and restored from them.
//
// It may import entry, l1 and inflight.
package archive

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/l1"
	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

// Memory is a [backends.Archive] over one family's L1.
type Memory struct {
	Keys  *entry.Keyspace
	Codec *entry.Codec
	L1    *l1.Store
	Table *inflight.Table

	// mu is held while Insert checks the log and stores. It is taken before the Table's lock.
	mu     sync.Mutex
	marker backends.Marker
	log    []backends.Scope
}

// Scan leaves out an entry that cannot be encoded.
func (m *Memory) Scan(_ context.Context, _ backends.Family, now time.Time, yield func([]backends.Item) error) error {
	item := make([]backends.Item, 1)
	for id, e := range m.L1.All {
		value, err := m.Codec.Encode(id, e)
		if err != nil || entry.InstantOf(value.KeepUntil) <= entry.InstantOf(now) {
			continue
		}
		item[0].Key, item[0].Member = keyspec.Split(id)
		item[0].Value = value
		if err := yield(item); err != nil {
			return err
		}
	}
	return nil
}

// Claim implements [backends.Archive].
func (m *Memory) Claim(_ context.Context, _, owner string) (backends.Marker, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if owner != "" && !m.marker.Warm {
		m.marker.Owner = owner
		if m.marker.Round == "" {
			m.marker.Round = rand.Text()
		}
	}
	return m.marker, nil
}

// Advance implements [backends.Archive].
func (m *Memory) Advance(_ context.Context, _ string, held, next backends.Marker) (bool, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.marker.Warm || m.marker.Round != held.Round || m.marker.Owner != held.Owner {
		return false, nil
	}
	m.marker = next
	if next.Warm {
		m.log = nil
	}
	return true, nil
}

// Log never fails. It also logs before a round has begun, since L1 may be given values from then on.
func (m *Memory) Log(_ context.Context, scopes []backends.Scope) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, s := range scopes {
		switch {
		case m.marker.Warm || len(m.log) > backends.LogLimit:
		case len(m.log) == backends.LogLimit:
			m.log = append(m.log, backends.Scope{Family: m.Keys.Family})
		default:
			m.log = append(m.log, s)
		}
	}
	return nil
}

// Insert decodes the items before it takes the lock.
func (m *Memory) Insert(_ context.Context, _ backends.Family, _ time.Time, round string, seen int, items []backends.Item) (result backends.Insertion, _ error) {
	var ids []string
	var entries []*entry.Entry
	for _, item := range items {
		id := keyspec.Join(item.Key, item.Member)
		if e, size, err := m.Codec.Decode(id, item.Value); err == nil && size <= m.Codec.MaxSize {
			m.L1.Weigh(e, size+len(id))
			ids, entries = append(ids, id), append(entries, e)
		}
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if m.marker.Warm || m.marker.Round != round {
		return backends.Insertion{Over: true}, nil
	}
	result.News = slices.Clone(m.log[seen:])
	var news scopes.Set
	for _, s := range result.News {
		news.Add(s)
	}
	for i, id := range ids {
		if news.Covers(m.Keys.Family, m.Keys.Locate(id)) {
			continue
		}
		stored := m.Table.Restore(id, entries[i])
		if stored {
			result.Stored++
		}
	}
	return result, nil
}
