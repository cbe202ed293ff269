package decorate

import (
	"context"
	"errors"
	"slices"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
)

// remote is a family's shared layer, L2. A failure there is logged and counts as a miss.
type remote struct{ *layers }

// maxReads bounds the attempts to get a lease on an entry whose value is of no use, and keeps changing.
const maxReads = 3

var errCovered = errors.New("an earlier invalidation of the entry is pending")

// read gives each ticket the backend's entry, if it has one that accept takes. The others are left with the
// right to fill, where the mode asks for that and it can be had.
func (r *remote) read(ctx context.Context, tickets []*ticket, mode backends.ReadMode, accept func(*ticket, *entry.Entry) bool) {
	open := make([]*ticket, 0, len(tickets))
	reads := make([]backends.Read, 0, len(tickets))
	for _, t := range tickets {
		read := backends.Read{Entry: r.keys.Locate(t.id), Mode: mode}
		if t.seen != nil {
			read.Mode, read.Seen = backends.Refresh, t.seen.Token()
		}
		if r.cache.inv.Pending(r.family, read.Entry) {
			t.token, t.lease, t.blind = "", backends.NoLease, errCovered
		} else {
			open, reads = append(open, t), append(reads, read)
		}
	}
	for try := 0; try < maxReads && len(open) > 0; try++ {
		again := 0
		for i, result := range r.ask(ctx, open, reads) {
			if t := open[i]; !r.take(t, result, accept) && t.lease == backends.NoLease && mode == backends.Load {
				open[again], reads[again] = t, backends.Read{Entry: reads[i].Entry, Mode: backends.Refresh, Seen: result.Token}
				again++
			}
		}
		open, reads = open[:again], reads[:again]
	}
}

// take gives t the result's entry, if it will do. It returns false if the result has a value to be replaced.
func (r *remote) take(t *ticket, result backends.Result, accept func(*ticket, *entry.Entry) bool) bool {
	if !result.Found {
		if t.older = false; t.lease != backends.NoLease {
			t.previous = nil // it was invalidated, and the news is on its way
		}
		return true
	}
	e, size, err := r.codec.Decode(t.id, result.Value)
	switch {
	case errors.Is(err, entry.ErrOtherVersion):
		return true
	case err != nil && !errors.Is(err, entry.ErrOutdated):
		r.logger.Warn("the backend holds a corrupt or foreign value, which counts as a miss", zap.Error(err))
	}
	if err == nil && (t.refreshable || e.Sliding()) {
		e.SetToken(result.Token)
	}
	if t.older, t.previous = err == nil && e.Failure() == "", nil; err != nil || !accept(t, e) {
		return false
	}
	t.entry, t.size = e, size
	return true
}

// ask makes one read for each ticket, and notes on it what that allows.
func (r *remote) ask(ctx context.Context, tickets []*ticket, reads []backends.Read) []backends.Result {
	r.forgetChanges(tickets)
	results := r.cache.backend.Read(ctx, r.stored, r.cache.now().Time(), reads)
	var failure error
	for i, result := range results {
		t := tickets[i]
		if t.token, t.lease, t.blind = result.Token, result.Lease, result.Err; result.Err != nil {
			failure = result.Err
		}
		if reads[i].Mode == backends.Seize && result.Found {
			t.seized = &results[i].Value
		}
		if result.Corrupt {
			r.logger.Warn("the backend holds a corrupt or foreign value, which counts as a miss")
		}
	}
	r.noteFailure(ctx, failure)
	return results
}

// forgetChanges comes before a read, which shows every change so far, and before a write, which any that
// matters would make fail.
func (r *remote) forgetChanges(tickets []*ticket) {
	if r.local == nil {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, t := range tickets {
		t.changed = false
	}
}

// write ends the tickets' leases with their encoded entries. One that the backend refuses stays out of memory.
func (r *remote) write(ctx context.Context, tickets []*ticket, op backends.Op) {
	updates := make([]backends.Update, len(tickets))
	for i, t := range tickets {
		updates[i] = backends.Update{Entry: r.keys.Locate(t.id), Op: op, Token: t.token, Value: *t.encoded}
	}
	r.forgetChanges(tickets)
	for i, outcome := range r.update(ctx, updates...) {
		t := tickets[i]
		t.lease, t.blind, t.filled = backends.NoLease, outcome.Err, outcome.Applied
		if t.refreshable || !t.entry.Plain {
			t.entry.SetToken(outcome.Token)
		}
		t.install = outcome.Applied || outcome.Err != nil
		t.refused = !t.install
	}
}

// update makes changes. If the caller has already left, that is done in the background.
func (r *remote) update(ctx context.Context, updates ...backends.Update) []backends.Outcome {
	if len(updates) == 0 {
		return nil
	}
	if err := ctx.Err(); err != nil {
		if !r.cache.closed() {
			r.updateLater(updates...)
		}
		return slices.Repeat([]backends.Outcome{{Err: err}}, len(updates))
	}
	outcomes := r.cache.backend.Update(ctx, r.stored, r.cache.now().Time(), updates)
	if i := slices.IndexFunc(outcomes, func(o backends.Outcome) bool { return o.Err != nil }); i >= 0 {
		r.noteFailure(ctx, outcomes[i].Err)
	}
	return outcomes
}

// updateLater may drop the changes: a lease lapses by itself, and a value can be loaded again.
func (r *remote) updateLater(updates ...backends.Update) {
	if r.cache.tasks.Reserve() {
		go func() {
			defer r.cache.tasks.Done()
			defer background.Recover(r.logger)
			r.update(r.cache.running, updates...)
		}()
	}
}

func (r *remote) noteFailure(ctx context.Context, err error) {
	if err == nil || ctx.Err() != nil || r.cache.closed() {
		return
	}
	if line := r.logger.Check(zap.WarnLevel, "the backend failed, so calls go to the loader"); line != nil {
		line.Write(zap.Error(err))
	}
	r.metrics.Record(ctx, metrics.Event{Kind: metrics.BackendError, Err: err})
}
