package l2

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// NewUpdate returns a change of an entry that the backend applies only while the token is valid.
func (s *Store) NewUpdate(op backends.Op, id string, token backends.Token, value backends.Value) backends.Update {
	return backends.Update{Entry: s.Keys.Locate(id), Op: op, Token: token, Value: value}
}

// Extension returns the change that moves a sliding entry's deadline.
func (s *Store) Extension(id string, e *entry.Entry, deadline entry.Instant) backends.Update {
	return s.NewUpdate(backends.Extend, id, e.Token(), backends.Value{KeepUntil: deadline.Add(s.Codec.Grace).Time()})
}

// ExtendLater moves a sliding entry's deadline in the background, if the backend has the entry.
func (s *Store) ExtendLater(id string, e *entry.Entry, deadline entry.Instant) {
	if e.Token() != "" {
		s.updateLater(s.Extension(id, e, deadline))
	}
}

// Update makes changes in one round trip. If ctx has already ended, it reports that and makes them in the background.
func (s *Store) Update(ctx context.Context, updates ...backends.Update) []backends.Outcome {
	if len(updates) == 0 {
		return nil
	}
	if err := ctx.Err(); err != nil {
		if !s.closed() {
			s.updateLater(updates...)
		}
		return slices.Repeat([]backends.Outcome{{Err: err}}, len(updates))
	}
	outcomes := s.Backend.Update(ctx, s.Codec.Family, s.Codec.Clock.Now().Time(), updates)
	if i := slices.IndexFunc(outcomes, func(o backends.Outcome) bool { return o.Err != nil }); i >= 0 {
		s.recordFailure(ctx, outcomes[i].Err)
	}
	return outcomes
}

// renewalPause leaves time for two more tries before a lease lapses.
const renewalPause = backends.LeaseTime * 3 / 10

// KeepRenewing renews leases until stop is called, ctx ends or they are all gone. No renewal is under way once
// stop has returned, so none can undo a release.
func (s *Store) KeepRenewing(ctx context.Context, renewals []backends.Update) (stop func()) {
	var mu sync.Mutex
	var timer *time.Timer
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(renewalPause, func() {
		defer background.Recover(s.Logger)
		mu.Lock()
		defer mu.Unlock()
		if timer == nil || ctx.Err() != nil || s.closed() {
			return
		}
		outcomes := s.Update(ctx, renewals...)
		if slices.ContainsFunc(outcomes, func(o backends.Outcome) bool { return o.Applied || o.Err != nil }) {
			timer.Reset(renewalPause)
		}
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		timer.Stop()
		timer = nil
	}
}
