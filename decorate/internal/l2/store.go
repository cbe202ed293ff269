// Package l2 is one family's shared layer: its reads and writes of the backend, and the renewal of its leases.
//
// A failure of the backend is counted and logged here, and is a miss for the caller. The package returns values and
// never sees a call's state. It may import entry, invalidation, metrics and background.
package l2

import (
	"context"
	"errors"
	"slices"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/invalidation"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
)

// ErrHeldBack is the result of a read that was not sent, because the backend may still have an invalidated value.
var ErrHeldBack = errors.New("an earlier invalidation of the entry is pending")

const corruptValue = "the backend holds a corrupt or foreign value, which counts as a miss"

// Store is one family's part of the backend.
type Store struct {
	Backend     backends.Backend
	Keys        *entry.Keyspace
	Codec       *entry.Codec
	Invalidator *invalidation.Invalidator
	Link        *invalidation.Link
	Metrics     *metrics.Recorder
	Logger      *zap.Logger
	// Running ends when the cache closes, and with it the Tasks.
	Running context.Context
	Tasks   *background.Tasks

	subscription subscription
	later        deferredUpdates
}

// State is what the last read or write of an entry has left a call with.
type State struct {
	// Err is why the backend was not asked, or did not answer.
	Err   error
	Token backends.Token
	Lease backends.Lease
}

// StateOf returns the state after a read.
func StateOf(r backends.Result) State { return State{r.Err, r.Token, r.Lease} }

// MayWrite reports whether the call may store the entry under its token.
func (s State) MayWrite() bool { return s.Lease == backends.Granted || s.Lease == backends.Held }

// Elsewhere reports whether another process is loading the entry.
func (s State) Elsewhere() bool { return s.Lease == backends.Held || s.Lease == backends.Exclusive }

// Unreachable reports whether the error of a read shows that the process is cut off from the backend. Neither a refusal
// does, nor the end of the caller's context.
func Unreachable(ctx context.Context, err error) bool {
	return err != nil && !errors.Is(err, backends.ErrRefused) && !errors.Is(err, ctx.Err())
}

// Read returns one result for each read, in one round trip. The caller then passes them to Report.
func (s *Store) Read(ctx context.Context, reads ...backends.Read) []backends.Result {
	family, now := s.Codec.Family, s.Codec.Clock.Now().Time()
	if !slices.ContainsFunc(reads, s.holdsBack) {
		return s.Backend.Read(ctx, family, now, reads)
	}
	results := slices.Repeat([]backends.Result{{Err: ErrHeldBack}}, len(reads))
	var sent []backends.Read
	var places []int
	for i, read := range reads {
		if !s.holdsBack(read) {
			sent, places = append(sent, read), append(places, i)
		}
	}
	if sent != nil {
		for i, result := range s.Backend.Read(ctx, family, now, sent) {
			results[places[i]] = result
		}
	}
	return results
}

// holdsBack lets a Replace through, since that removes the value and returns none. The value of a Seize is not served
// either, so it need not wait for an invalidation that is under way.
func (s *Store) holdsBack(read backends.Read) bool {
	family := s.Codec.Family.Name
	// In this order, since an invalidation that fails is pending before it stops being under way.
	return read.Mode < backends.Seize && s.Invalidator.UnderWay(family, read.Entry) ||
		read.Mode != backends.Replace && s.Invalidator.Pending(family, read.Entry)
}

// Report counts and logs what has gone wrong in a Read. It calls the user's observer, which may panic, so the caller
// first notes the leases that it has got.
func (s *Store) Report(ctx context.Context, results []backends.Result) {
	var failure error
	for _, r := range results {
		if r.Err != nil && !errors.Is(r.Err, ErrHeldBack) {
			failure = r.Err
		}
		if r.Corrupt {
			s.Logger.Warn(corruptValue)
		}
	}
	s.recordFailure(ctx, failure)
}

// Decode returns the entry of a result that was found, and its size in memory. The entry may have expired. A
// sliding entry keeps the result's token, and so does any other if keepToken is set.
func (s *Store) Decode(id string, r backends.Result, keepToken bool) (e *entry.Entry, size int, err error) {
	e, size, err = s.Codec.Decode(id, r.Value)
	if err != nil && !errors.Is(err, entry.ErrOtherVersion) && !errors.Is(err, entry.ErrOutdated) {
		s.Logger.Warn(corruptValue, zap.Error(err))
	}
	if err != nil {
		return nil, 0, err
	}
	if keepToken || e.Sliding() {
		e.SetToken(r.Token)
	}
	return e, size, nil
}

// Peeked is an entry, which may have expired, or why the backend could not say. Both are nil if there is none.
type Peeked struct {
	Entry *entry.Entry
	Err   error
}

// Peek reads entries without taking a lease.
func (s *Store) Peek(ctx context.Context, ids ...string) []Peeked {
	results, peeked := s.Read(ctx, s.peeks(ids)...), make([]Peeked, len(ids))
	s.Report(ctx, results)
	for i, r := range results {
		peeked[i].Err = r.Err
		if r.Found {
			peeked[i].Entry, _, _ = s.Decode(ids[i], r, false)
		}
	}
	return peeked
}

// Inspect returns entries as they are stored, even if an invalidation of them is pending. It takes no lease, and counts
// and logs nothing.
func (s *Store) Inspect(ctx context.Context, ids ...string) []backends.Result {
	return s.Backend.Read(ctx, s.Codec.Family, s.Codec.Clock.Now().Time(), s.peeks(ids))
}

func (s *Store) peeks(ids []string) []backends.Read {
	reads := make([]backends.Read, len(ids))
	for i, id := range ids {
		reads[i] = backends.Read{Entry: s.Keys.Locate(id), Mode: backends.Peek}
	}
	return reads
}

func (s *Store) closed() bool { return s.Running.Err() != nil }

func (s *Store) recordFailure(ctx context.Context, err error) {
	if err == nil || ctx.Err() != nil || s.closed() {
		return
	}
	if line := s.Logger.Check(zap.WarnLevel, "the backend failed, so calls go to the loader"); line != nil {
		line.Write(zap.Error(err))
	}
	s.Metrics.Record(ctx, metrics.Event{Kind: metrics.BackendError, Err: err})
}
