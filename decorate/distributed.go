package decorate

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// A push wakes those who wait for another process. In case it is lost, or that process dies, they also poll,
// with a pause that doubles from the first to the longest.
const (
	firstPoll   = 25 * time.Millisecond
	longestPoll = 200 * time.Millisecond
)

var errCannotCoordinate = errors.New("FlightDistributed needs a backend that can coordinate processes, such as Redis; give the Cache one, or use FlightLocal")

// elsewhere reports whether another process is loading the entry.
func (t *ticket) elsewhere() bool { return isElsewhere(t.lease) }

func isElsewhere(lease backends.Lease) bool {
	return lease == backends.Held || lease == backends.Exclusive
}

// spareLease appends the release of the lease of a leg that has met a flight, unless that flight holds it too.
// One that waits for a slot does not, and other processes would wait for a lease under which nobody loads.
func (tr *trip) spareLease(releases []backends.Update, l *leg) []backends.Update {
	if tr.flight != FlightDistributed || l.lease != backends.Granted || l.met.knownLease() == backends.Granted {
		return releases
	}
	return append(releases, backends.Update{Entry: tr.keys.Locate(l.id), Op: backends.Release, Token: l.token})
}

// mustWait reports whether other processes load all of the trip's entries, and it should wait for them.
//
// If they load only some, the trip leaves those to its caller's next trip: two batches that held some leases
// while waiting for others could wait for each other. So could two loaders that need each other's entries,
// which is why a trip that holds a loader up waits only so long.
func (tr *trip) mustWait(ctx context.Context) bool {
	if tr.flight != FlightDistributed || tr.waited >= backends.LeaseTime && (flight.Nested(ctx) || tr.run.Needed()) {
		return false
	}
	if !slices.ContainsFunc(tr.legs, func(l *leg) bool { return !l.elsewhere() }) {
		return true
	}
	tr.giveUp((*ticket).elsewhere)
	return false
}

func (tr *trip) awaitOthers(ctx context.Context) error {
	tr.run.ReleaseSlot()
	defer flight.Park(ctx)()
	start := time.Now()
	poll := time.NewTimer(min(max(tr.waited, firstPoll), longestPoll))
	defer poll.Stop()
	select {
	case <-tr.wake:
	case <-poll.C:
	case <-ctx.Done():
	}
	tr.waited += max(time.Since(start), 1)
	return ctx.Err()
}

// settled wakes those who wait for another process to load the entry, and those who watch it.
func (l *layers) settled(e backends.Entry) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := backends.Scope{Reach: backends.OneEntry, Entry: e}
	l.eachTicket(s, func(t *ticket) { wait.Nudge(t.wake) })
	l.stirAll(s, ChangeLoaded)
}
