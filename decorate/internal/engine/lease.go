package engine

import (
	"context"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// A signal wakes those who wait for another process. In case it is lost, or that process dies, they also poll,
// with a pause that doubles from the first to the longest.
const (
	firstPoll   = 25 * time.Millisecond
	longestPoll = 200 * time.Millisecond
)

// awaitTurn waits for other processes and for a concurrency slot, never for both at once, and reads L2 again after
// each wait. It may leave no items.
func (ld *load) awaitTurn(ctx context.Context) error {
	limit := ld.view.settings.Limit
	for ctx.Err() == nil && len(ld.items) > 0 {
		if ld.defersToOthers(ctx) {
			if ld.allElsewhere() {
				ld.awaitOthers(ctx)
				continue
			}
			ld.abandonElsewhere()
		}
		if limit == nil || ld.mode.Unlimited() {
			return nil
		}
		if limit.TryAcquire(ld.run) {
			return nil
		}
		ld.releaseLeases(ctx)
		if err := limit.Acquire(ctx, ld.run); err != nil {
			return err
		}
		ld.readL2(ctx)
	}
	return ctx.Err()
}

// defersToOthers reports whether the load leaves an entry to another process that is loading it. A load that holds
// up a loader does so for at most one LeaseTime, since that process may be waiting for this loader.
func (ld *load) defersToOthers(ctx context.Context) bool {
	return ld.view.settings.Distributed &&
		(ld.waited < backends.LeaseTime || !flight.Nested(ctx) && !ld.run.Needed())
}

func (ld *load) allElsewhere() bool {
	return !slices.ContainsFunc(ld.items, func(it *item) bool { return !it.L2.Elsewhere() })
}

// abandonElsewhere leaves the entries that other processes are loading to the caller's next load. Two batches that
// each held some leases while waiting for the rest could wait for each other.
func (ld *load) abandonElsewhere() {
	for _, it := range ld.items {
		if it.L2.Elsewhere() {
			ld.end(it, inflight.Abandoned)
		}
	}
	ld.removeEnded()
}

// awaitOthers waits for a signal or the next poll, and reads L2 again.
func (ld *load) awaitOthers(ctx context.Context) {
	ld.run.ReleaseSlot()
	unpark, start := flight.Park(ctx), time.Now()
	wait.Sleep(ctx, min(max(ld.waited, firstPoll), longestPoll), ld.wake)
	ld.waited += max(time.Since(start), 1)
	unpark()
	if ctx.Err() == nil {
		ld.readL2(ctx)
	}
}

// renewLeases keeps the load's leases until finish.
func (ld *load) renewLeases(ctx context.Context) {
	var renewals []backends.Update
	for _, it := range ld.items {
		if it.L2.MayWrite() {
			it.L2.Lease = backends.Granted // whoever renews a lease must release it
			renewals = append(renewals, ld.leaseUpdate(backends.Renew, it))
		}
	}
	if renewals != nil {
		ld.stopRenewing = ld.view.l2.KeepRenewing(ctx, renewals)
	}
}

// releaseLeases gives up the leases that the load still has, so that a waiting process takes over. But if the load
// has ended with nothing to store, the next would hardly do better, so all that wait may go ahead.
func (ld *load) releaseLeases(ctx context.Context) {
	var releases []backends.Update
	for _, it := range ld.items {
		if it.L2.Lease == backends.Granted { // one that was only waited for is its holder's
			op := backends.Release
			if it.Done() && !it.Outcome.GaveUp() {
				op = backends.Waive
			}
			releases = append(releases, ld.leaseUpdate(op, it))
		}
		it.L2.Lease = backends.NoLease
		it.ShareLease()
	}
	if releases != nil {
		ld.view.l2.Update(ctx, releases...)
	}
}

// appendUnusedLease releases the lease of an item that has joined a flight, unless that flight holds it too. One that
// waits for a concurrency slot does not, and other processes would wait for a lease under which nobody loads.
func (ld *load) appendUnusedLease(releases []backends.Update, it *item) []backends.Update {
	if !ld.view.settings.Distributed || it.L2.Lease != backends.Granted || it.joined.SharedLease() == backends.Granted {
		return releases
	}
	return append(releases, ld.leaseUpdate(backends.Release, it))
}

func (ld *load) leaseUpdate(op backends.Op, it *item) backends.Update {
	return ld.view.l2.NewUpdate(op, it.ID, it.L2.Token, backends.Value{})
}
