// Package backendtest checks an implementation of [backends.Backend] against the contract.
//
//	func TestConformance(t *testing.T) {
//		store := startStore(t)
//		backendtest.Run(t, keys.Naming{}, func() backends.Backend { return mystore.Open(store.Addr) })
//	}
//
// It may import backends, planner and keys.
package backendtest

import (
	"crypto/rand"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// Run tests a backend that stores what it is given and coordinates processes. Each call of open returns a new
// backend, not yet started, on one and the same store; each represents a process. Run closes them.
// One that is a [backends.Archive] is tested as that too.
//
// The store must stay healthy and evict nothing, so what the contract calls best effort is expected to
// happen, except that a backend may do without [backends.Listener.Changed] altogether. The store need not be
// empty: Run adds a random part to the naming's namespace. One test waits for leases to lapse, so a run takes
// a little longer than [backends.LeaseTime].
func Run(t *testing.T, naming keys.Naming, open func() backends.Backend) {
	t.Helper()
	naming.Namespace += "test" + rand.Text()[:8]
	s := &suite{open: open, host: backends.Host{Naming: naming}}
	s.a, s.b = peer.Connect(t, open(), s.host), peer.Connect(t, open(), s.host)

	var slow sync.WaitGroup
	defer slow.Wait()
	slow.Go(func() { t.Run("leases and time", s.leasesAndTime) })
	checks := slices.Concat(readChecks, updateChecks, valueChecks, invalidationChecks, watchingChecks, listenerChecks, batchChecks)
	if _, ok := s.a.Backend.(backends.Archive); ok {
		slow.Go(func() { t.Run("claims and time", s.claimsAndTime) })
		checks = slices.Concat(checks, markerChecks, scanChecks, insertChecks)
	}

	t.Run("lifecycle", func(t *testing.T) { s.run(t, planner.String, lifecycleChecks) })
	for _, storage := range peer.Storages() {
		t.Run(storage.String(), func(t *testing.T) { s.run(t, storage, checks) })
	}
}

func (s *suite) run(t *testing.T, storage planner.Storage, checks []check) {
	for _, c := range checks {
		if c.applies == nil || c.applies(storage) {
			t.Run(c.name, func(t *testing.T) { c.run(s.newCase(t, storage)) })
		}
	}
}

type suite struct {
	open func() backends.Backend
	host backends.Host
	a, b *peer.Peer
	// families counts the names given out. Each test has a family to itself.
	families atomic.Int64
}

// check is one sentence of the contract.
type check struct {
	name string
	// applies is nil for a check of every storage.
	applies func(planner.Storage) bool
	run     func(testCase)
}

func exact(s planner.Storage) bool       { return s == planner.String }
func partitioned(s planner.Storage) bool { return s != planner.String }
func withSets(s planner.Storage) bool    { return s == planner.Membership || s == planner.Enum }

// testCase is a new family as two processes see it, with an entry and two values to try.
type testCase struct {
	*testing.T
	suite  *suite
	a, b   peer.View
	e      backends.Entry
	v1, v2 backends.Value
}

// noValue is the value of an update that takes none.
var noValue backends.Value

func (s *suite) newCase(t *testing.T, storage planner.Storage) testCase {
	f := backends.Family{Name: "f" + strconv.FormatInt(s.families.Add(1), 10), Storage: storage, Fingerprint: 1, Track: true}
	// Far from the store's own clock, so that a backend which confuses the two fails.
	now := time.Date(2001, 2, 3, 4, 5, 6, 0, time.UTC)
	a, b := peer.View{T: t, Peer: s.a, Family: f, Now: now}, peer.View{T: t, Peer: s.b, Family: f, Now: now}
	return testCase{T: t, suite: s, a: a, b: b, e: a.Entry(1), v1: a.Value("true"), v2: a.Value("false")}
}

func (c testCase) must(call string, err error) {
	c.Helper()
	if err != nil {
		c.Fatalf("%s: %v", call, err)
	}
}

// share takes the entry's lease in process a, finds it in process b, and returns the token.
func (c testCase) share(e backends.Entry) backends.Token {
	c.Helper()
	token := c.a.Lease(e)
	c.sameToken(c.b.Read(e, backends.Load, backends.Held).Token, token)
	return token
}

func (c testCase) sameToken(got, want backends.Token) {
	c.Helper()
	if got != want {
		c.Fatalf("the token is %x, want %x", got, want)
	}
}

func (c testCase) otherToken(got, old backends.Token) {
	c.Helper()
	if got == old {
		c.Fatalf("the token is still %x", old)
	}
}

// refuseAll checks that every kind of update is refused under the token.
func (c testCase) refuseAll(e backends.Entry, token backends.Token) {
	c.Helper()
	for _, op := range []backends.Op{backends.Renew, backends.Extend, backends.Release, backends.Waive, backends.Publish, backends.Fill} {
		c.a.Refuse(op, e, token, c.a.Value("late"))
	}
}

// otherVersions returns b's view under another fingerprint, with each plan that can name the same entries.
func (c testCase) otherVersions() []peer.View {
	var views []peer.View
	for _, storage := range peer.Storages() {
		if exact(storage) == exact(c.b.Family.Storage) {
			v := c.b
			v.Family.Storage, v.Family.Fingerprint = storage, 2
			views = append(views, v)
		}
	}
	return views
}
