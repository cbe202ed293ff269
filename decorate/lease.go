package decorate

import (
	"context"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// renewalPause leaves time for two more tries before a lease lapses.
const renewalPause = backends.LeaseTime * 3 / 10

// keepLease renews the ticket's lease, if it has one, until stop is called, ctx ends or the lease is gone.
// No renewal is under way once stop has returned, so none can undo a release.
func (r *remote[R]) keepLease(ctx context.Context, t *ticket[R]) (stop func()) {
	if !t.leased {
		return func() {}
	}
	renewal := backends.Update{Entry: r.locate(t.id), Op: backends.Renew, Token: t.token}
	var mu sync.Mutex
	var timer *time.Timer
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(renewalPause, func() {
		mu.Lock()
		defer mu.Unlock()
		if timer == nil || ctx.Err() != nil || r.cache.closed() {
			return
		}
		if outcome := r.update(ctx, renewal); outcome.Applied || outcome.Err != nil {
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

func (r *remote[R]) release(ctx context.Context, t *ticket[R]) {
	t.leased = false
	r.update(ctx, backends.Update{Entry: r.locate(t.id), Op: backends.Release, Token: t.token})
}
