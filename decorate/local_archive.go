package decorate

import (
	"context"
	"crypto/rand"
	"slices"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// localArchive is the [backends.Archive] of a family that has only memory.
type localArchive struct {
	*layers

	// logMu is held while an insertion checks the log and stores. It comes before the family's lock.
	logMu  sync.Mutex
	marker backends.Marker
	log    []backends.Scope
}

// Scan leaves out an entry that cannot be encoded.
func (a *localArchive) Scan(_ context.Context, _ backends.Family, now time.Time, yield func([]backends.Item) error) error {
	item := make([]backends.Item, 1)
	for id, e := range a.local.All {
		value, err := a.codec.Encode(id, e)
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

func (a *localArchive) Claim(_ context.Context, _, owner string) (backends.Marker, error) {
	a.logMu.Lock()
	defer a.logMu.Unlock()
	if owner != "" && !a.marker.Warm {
		if a.marker.Owner = owner; a.marker.Round == "" {
			a.marker.Round = rand.Text()
		}
	}
	return a.marker, nil
}

func (a *localArchive) Advance(_ context.Context, _ string, held, next backends.Marker) (bool, error) {
	a.logMu.Lock()
	defer a.logMu.Unlock()
	if a.marker.Warm || a.marker.Round != held.Round || a.marker.Owner != held.Owner {
		return false, nil
	}
	if a.marker = next; next.Warm {
		a.log = nil
	}
	return true, nil
}

func (a *localArchive) Log(_ context.Context, scopes []backends.Scope) error {
	for _, s := range scopes {
		a.add(s)
	}
	return nil
}

// add also logs before the round has begun, since memory may be given values from then on.
func (a *localArchive) add(s backends.Scope) {
	a.logMu.Lock()
	defer a.logMu.Unlock()
	switch {
	case a.marker.Warm || len(a.log) > backends.LogLimit:
	case len(a.log) == backends.LogLimit:
		a.log = append(a.log, backends.Scope{Family: a.family})
	default:
		a.log = append(a.log, s)
	}
}

func (a *localArchive) Insert(_ context.Context, _ backends.Family, _ time.Time, round string, seen int, items []backends.Item) (result backends.Insertion, _ error) {
	tickets := make([]ticket, 0, len(items))
	for _, item := range items {
		id := keyspec.Join(item.Key, item.Member)
		if e, size, err := a.codec.Decode(id, item.Value); err == nil && size <= a.maxValueSize {
			e.SetWeight(size + len(id))
			tickets = append(tickets, ticket{id: id, group: a.keys.Group(item.Key), entry: e, heard: true})
		}
	}

	a.logMu.Lock()
	defer a.logMu.Unlock()
	if a.marker.Warm || a.marker.Round != round {
		return backends.Insertion{Over: true}, nil
	}
	result.News = slices.Clone(a.log[seen:])
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range tickets {
		t := &tickets[i]
		covers := func(s backends.Scope) bool { return s.Covers(a.keys.Locate(t.id)) }
		if !a.local.Holds(t.id) && !a.cache.closed() && !slices.ContainsFunc(result.News, covers) {
			a.putLocal(t)
			a.stir(t.id, ChangeLoaded)
			result.Stored++
		}
	}
	return result, nil
}
