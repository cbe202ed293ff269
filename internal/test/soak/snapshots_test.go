package soak

import (
	"context"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/snapshots"
)

const flushInterval = time.Second

// Claim notes when the instance finds a family cold. It reads the journal only after that.
func (t *tap) Claim(ctx context.Context, family, owner string) (backends.Marker, error) {
	start := t.world.now()
	marker, err := t.Archive.Claim(ctx, family, owner)
	if err == nil && marker.Round != "" {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.rounds == nil {
			t.rounds = map[string]round{}
		}
		if t.rounds[family].id != marker.Round {
			t.rounds[family] = round{marker.Round, start}
		}
	}
	return marker, err
}

// Log notes a failure, which leaves an invalidation pending even if the backend then takes it.
func (t *tap) Log(ctx context.Context, scopes []backends.Scope) error {
	err := t.Archive.Log(ctx, scopes)
	if c := callOf(ctx); c != nil && err != nil {
		c.undelivered.Store(true)
	}
	return err
}

// round is a restore, and when the instance learned of it.
type round struct {
	id    string
	since moment
}

func (t *tap) Insert(ctx context.Context, f backends.Family, now time.Time, round string, seen int, items []backends.Item) (backends.Insertion, error) {
	t.mu.Lock()
	since := t.rounds[f.Name].since
	t.mu.Unlock()
	offered := t.entries(f.Name, func(e backends.Entry) bool {
		return slices.ContainsFunc(items, func(item backends.Item) bool { return item.Entry == e })
	})
	dawdle(2)
	result, err := t.Archive.Insert(ctx, f, now, round, seen, items)
	t.world.report(Report{Kind: restoredEntries, Start: since, Entries: offered, Stored: result.Stored})
	return result, err
}

// timedStore reports how long the calls for the journal take, since only a store that keeps up is promised to have an
// invalidation within a second.
type timedStore struct {
	snapshots.Store
	world world
}

func (s timedStore) time(name string) (done func()) {
	if !strings.Contains(name, "/journal/") {
		return func() {}
	}
	start := s.world.now()
	return func() { s.world.report(Report{Kind: usedJournal, Start: start}) }
}

func (s timedStore) Get(ctx context.Context, name string) (io.ReadCloser, error) {
	defer s.time(name)()
	return s.Store.Get(ctx, name)
}

func (s timedStore) Put(ctx context.Context, name string, data []byte) error {
	defer s.time(name)()
	return s.Store.Put(ctx, name, data)
}

func (s timedStore) Delete(ctx context.Context, name string) error {
	defer s.time(name)()
	return s.Store.Delete(ctx, name)
}
