package soak

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

// call is what becomes known about one operation while it runs. It travels in the context.
type call struct {
	// unreached says that Redis did not answer one of its reads, and undelivered that it did not take an invalidation.
	unreached, undelivered atomic.Bool
	// uncommitted says that the call is inside a transaction. What it loads is then private.
	uncommitted bool
	private     []row
}

type callKey struct{}

func (c *call) in(ctx context.Context) context.Context { return context.WithValue(ctx, callKey{}, c) }

func callOf(ctx context.Context) *call {
	c, _ := ctx.Value(callKey{}).(*call)
	return c
}

// tap watches a backend, and changes nothing but its timing. Whether a process could reach Redis, and when its
// replay was done, decide which rule applies. The schedule of faults cannot tell that, because a busy machine
// makes its own.
type tap struct {
	backends.Backend
	backends.Archive
	backends.Listener
	world world

	mu sync.Mutex
	// places has the stored form of each entry, and rounds the latest restore, by the name of the family.
	places map[string]map[entryID]backends.Entry
	rounds map[string]round
	// The link is up while it is connected and trustedUntil has not come. losses counts the times that it went down.
	connected    bool
	trustedUntil time.Time
	losses       int
}

func (t *tap) name(e entryID, family string, place backends.Entry) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.places == nil {
		t.places = map[string]map[entryID]backends.Entry{}
	}
	if t.places[family] == nil {
		t.places[family] = map[entryID]backends.Entry{}
	}
	t.places[family][e] = place
}

// entries returns those of a family whose stored form is wanted.
func (t *tap) entries(family string, wanted func(backends.Entry) bool) (found []entryID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for e, place := range t.places[family] {
		if wanted(place) {
			found = append(found, e)
		}
	}
	return found
}

// Start has the link count as down from before the cache is told so, until after it has been told otherwise.
func (t *tap) Start(host backends.Host) error {
	t.Listener, host.Listener = host.Listener, t
	trustUntil := host.TrustUntil
	host.TrustUntil = func(until time.Time) {
		if trustUntil != nil {
			trustUntil(until)
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		if !time.Now().Before(t.trustedUntil) {
			t.losses++
		}
		t.trustedUntil = until
	}
	return t.Backend.Start(host)
}

func (t *tap) Connected() {
	t.Listener.Connected()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.connected = true
}

func (t *tap) Disconnected() {
	t.mu.Lock()
	t.connected = false
	t.losses++
	t.mu.Unlock()
	t.Listener.Disconnected()
}

func (t *tap) linkState() (losses int, up bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.losses, t.connected && time.Now().Before(t.trustedUntil)
}

// watchLink returns a function that reports whether the link has been down at any time since.
func (t *tap) watchLink() (wasDown func() bool) {
	before, wasUp := t.linkState()
	return func() bool {
		after, up := t.linkState()
		return !wasUp || !up || after != before
	}
}

// dawdle lets calls of one process overtake each other, which a shared connection seldom does.
func dawdle(oneIn int) {
	if rand.IntN(oneIn) == 0 {
		time.Sleep(rand.N(10 * time.Millisecond))
	}
}

func (t *tap) Update(ctx context.Context, f backends.Family, now time.Time, updates []backends.Update) []backends.Outcome {
	dawdle(20)
	defer dawdle(20)
	return t.Backend.Update(ctx, f, now, updates)
}

func (t *tap) Read(ctx context.Context, f backends.Family, now time.Time, reads []backends.Read) []backends.Result {
	defer dawdle(20)
	results := t.Backend.Read(ctx, f, now, reads)
	for _, r := range results {
		if c := callOf(ctx); c != nil && r.Err != nil && !errors.Is(r.Err, backends.ErrRefused) {
			c.unreached.Store(true)
		}
	}
	return results
}

func (t *tap) Invalidate(ctx context.Context, scopes []backends.Scope) error {
	dawdle(2)
	taken := Report{Kind: tookInvalidation, Start: t.world.now()}
	err := t.Backend.Invalidate(ctx, scopes)
	partial, _ := errors.AsType[*backends.PartialError](err)
	for i, s := range scopes {
		if err == nil || partial != nil && !partial.Failed[i] {
			taken.Entries = append(taken.Entries, t.entries(s.Family, s.Covers)...)
		}
	}
	t.world.report(taken)
	if c := callOf(ctx); c != nil && err != nil {
		c.undelivered.Store(true)
	}
	return err
}
