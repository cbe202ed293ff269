package decorate

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// renewalPause leaves time for two more tries before a lease lapses.
const renewalPause = backends.LeaseTime * 3 / 10

// leased reports whether the leader may fill the entry, and must otherwise release it.
func (t *ticket) leased() bool { return t.lease == backends.Granted || t.lease == backends.Held }

func (t *ticket) showLease() { t.shownLease.Store(uint32(t.lease)) }

// knownLease is for others than the leader.
func (t *ticket) knownLease() backends.Lease { return backends.Lease(t.shownLease.Load()) }

// keepLeases renews the trip's leases until stop is called, ctx ends or they are gone. No renewal is under way
// once stop has returned, so none can undo a release.
func (tr *trip) keepLeases(ctx context.Context) (stop func()) {
	var renewals []backends.Update
	for _, l := range tr.legs {
		if l.leased() {
			l.lease = backends.Granted // whoever renews it must give it up
			renewals = append(renewals, backends.Update{Entry: tr.keys.Locate(l.id), Op: backends.Renew, Token: l.token})
		}
	}
	if renewals == nil {
		return func() {}
	}
	return tr.remote.keepRenewing(ctx, renewals)
}

func (r *remote) keepRenewing(ctx context.Context, renewals []backends.Update) (stop func()) {
	var mu sync.Mutex
	var timer *time.Timer
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(renewalPause, func() {
		defer background.Recover(r.logger)
		mu.Lock()
		defer mu.Unlock()
		if timer == nil || ctx.Err() != nil || r.cache.closed() {
			return
		}
		if slices.ContainsFunc(r.update(ctx, renewals...), func(o backends.Outcome) bool { return o.Applied || o.Err != nil }) {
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

// releaseLeases gives up the leases that the trip still has. If its load is over and brought nothing to store,
// that of the next process would hardly do better, so the waiters all go ahead; otherwise one takes over.
func (tr *trip) releaseLeases(ctx context.Context, over bool) {
	var releases []backends.Update
	for _, l := range tr.legs {
		if l.lease == backends.Granted { // one that was only waited for is its holder's
			u := backends.Update{Entry: tr.keys.Locate(l.id), Op: backends.Release, Token: l.token}
			if over && l.err != flight.ErrAbandoned { //nolint:errorlint // a loader's error may wrap it
				u.Op = backends.Waive
			}
			releases = append(releases, u)
		}
		l.lease = backends.NoLease
		l.showLease()
	}
	if releases != nil {
		tr.remote.update(ctx, releases...)
	}
}
