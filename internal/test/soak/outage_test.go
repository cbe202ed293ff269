package soak

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
)

func expectPending(t *testing.T, err error) {
	t.Helper()
	if !errors.Is(err, decorate.ErrPending) {
		t.Fatalf("got %v; want ErrPending", err)
	}
}

func TestByDefaultSilenceCostsTwoSecondsAndRecoveryTakesFive(t *testing.T) {
	t.Parallel()
	server, db, clock := redistest.Start(t), new(atomic.Int64), newClock(t)
	proxy := redistest.NewProxy(t, server.Addr())
	s, witness := newService(t, db, proxy.URL(), nil), newWitness(t, db, server.URL())
	const mine, theirs, fresh = -1, -2, -3
	s.await(mine, 0, decorate.FromLocal)
	s.await(theirs, 0, decorate.FromLocal)
	witness.await(mine, 0, decorate.FromBackend)

	proxy.Silence()
	db.Store(1)
	succeed(t, witness.Invalidate(t.Context(), itemKey.Entry(theirs)))
	var calls, outdated []span
	// Long enough for the connections to be dropped, and for redials to hang.
	silenced := clock.now()
	for item := 0; clock.now() < silenced+4*time.Second; item++ {
		start := clock.now()
		s.expect(item, 1, decorate.FromLoader)
		expectPending(t, s.Invalidate(t.Context(), itemKey.Entry(mine)))
		end := clock.now()
		if version, _ := s.get(theirs); version == 0 {
			outdated = append(outdated, span{silenced, end})
		}
		calls = append(calls, span{start, clock.now()})
		time.Sleep(50 * time.Millisecond)
	}
	steady, spent := clock.steady(), time.Duration(0)
	for _, call := range calls {
		spent += steady(call.end) - steady(call.start)
	}
	if t.Logf("%d rounds of calls took %v", len(calls), spent); spent > 2*time.Second {
		t.Error("that is more than 2 s")
	}
	for _, o := range outdated {
		if after := o.end - o.start; after > 2*time.Second {
			t.Errorf("memory answered with an invalidated value after %v", after)
		}
	}

	witness.expect(mine, 0, decorate.FromBackend)
	witness.await(fresh, 1, decorate.FromBackend)
	proxy.Cut() // what was held is lost, so only a replay can deliver it
	proxy.Restore()
	recovery := clock.timed(func() {
		redistest.Eventually(t, "the replay is done, with no call to prompt it", func() bool { return !witness.has(mine) })
		redistest.Eventually(t, "Redis is read again", func() bool { return s.has(fresh) })
		redistest.Eventually(t, "Redis is heard again", func() bool { return s.logs.FilterMessageSnippet("heard again").Len() > 0 })
	})
	if t.Logf("recovery took %v", recovery); recovery > 5*time.Second {
		t.Error("that is more than 5 s")
	}
}

type manualClock struct{ ahead atomic.Int64 }

func (c *manualClock) Now() time.Time { return time.Unix(1_700_000_000, c.ahead.Load()) }

func TestWithoutTrackingMemoryAnswersOnlyForTheBound(t *testing.T) {
	t.Parallel()
	for name, args := range map[string][]string{
		"no RESP3":    {"--rename-command", "HELLO", ""},
		"no tracking": denyTracking,
	} {
		t.Run(name, func(t *testing.T) {
			url, db, clock := redistest.Start(t, args...).URL(), new(atomic.Int64), new(manualClock)
			s := newService(t, db, url, []redis.Option{patient}, decorate.WithClock(clock))
			other := newService(t, db, url, []redis.Option{patient}, decorate.WithClock(clock))
			s.expect(1, 0, decorate.FromLoader)
			other.expect(1, 0, decorate.FromBackend)

			db.Store(1)
			succeed(t, other.Invalidate(t.Context(), itemKey.Entry(1)))
			other.expect(1, 1, decorate.FromLoader)
			clock.ahead.Add(int64(2*time.Second - 1))
			s.expect(1, 0, decorate.FromLocal)
			clock.ahead.Add(1)
			s.expect(1, 1, decorate.FromBackend)

			if s.logs.Len() != 1 || s.logs.FilterMessageSnippet("no client-side caching").Len() != 1 {
				t.Errorf("it logged %v", s.logs.All())
			}
		})
	}
}

func TestInvalidationStaysPendingUntilTheReplicaHasItAndSoSurvivesAFailover(t *testing.T) {
	t.Parallel()
	g, db := redistest.StartSentinel(t, 1), new(atomic.Int64)
	master, replica := g.Servers()[0], g.Servers()[1]
	s := newService(t, db, g.URL(), []redis.Option{redis.WaitForReplicas(1)}, decorate.LocalSize(0))
	witness := newWitness(t, db, g.URL())
	const invalidated, set, kept = 1, 2, 3
	for _, item := range []int{invalidated, set, kept} {
		s.await(item, 0, decorate.FromBackend)
	}
	redistest.Eventually(t, "the replica has everything", func() bool { return s.Invalidate(t.Context(), itemKey.Entry(0)) == nil })

	// The replica stays up, and cannot connect to its master again.
	succeed(t, replica.Do("CONFIG", "SET", "masterauth", "wrong", "masteruser", "nobody").Error())
	succeed(t, master.Do("CLIENT", "KILL", "TYPE", "replica").Error())
	db.Store(1)
	expectPending(t, s.Invalidate(t.Context(), itemKey.Entry(invalidated)))
	expectPending(t, s.items.Set(t.Context(), set, 1))
	s.expect(invalidated, 1, decorate.FromLoader)

	g.FailOver() // to a replica that still has the old values
	s.expect(invalidated, 1, decorate.FromLoader)
	s.await(invalidated, 1, decorate.FromBackend)
	succeed(t, s.Shutdown(t.Context()))
	witness.await(kept, 0, decorate.FromBackend)
	witness.expect(invalidated, 1, decorate.FromBackend)
	witness.expect(set, 1, decorate.FromLoader)
}

func TestOneClusterNodeDownLeavesOnlyItsOwnEntriesPending(t *testing.T) {
	t.Parallel()
	cluster, db := redistest.StartCluster(t, 0, "--cluster-node-timeout", "120000"), new(atomic.Int64)
	s := newService(t, db, cluster.URL(), nil, decorate.LocalSize(0))
	witness := newWitness(t, db, cluster.URL())
	const items = 12
	var refs []keys.Ref
	for item := range items {
		s.await(item, 0, decorate.FromBackend)
		refs = append(refs, itemKey.Entry(item))
	}
	// Every read needs the node that has the family's generation, so another is the one to go.
	holds := func(node *redistest.Server, pattern string) bool {
		names, err := node.Do("KEYS", pattern).AsStrSlice()
		succeed(t, err)
		return len(names) > 0
	}
	down := cluster.Masters()[0]
	if holds(down, "cw:~1:gen:*") {
		down = cluster.Masters()[1]
	}
	var near, far []int
	for item := range items {
		if holds(down, fmt.Sprintf("cw:item:{%d}", item)) {
			far = append(far, item)
		} else {
			near = append(near, item)
		}
	}
	if near == nil || far == nil {
		t.Fatalf("the items %v are on the node, and %v are not", far, near)
	}

	down.Freeze()
	db.Store(1)
	expectPending(t, s.Invalidate(t.Context(), refs...))
	for _, item := range near {
		s.await(item, 1, decorate.FromBackend) // which a pending one never is
	}
	for _, item := range far {
		s.expect(item, 1, decorate.FromLoader)
	}

	// The same holds for a replay that gets only some through.
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	db.Store(2)
	expectPending(t, s.Invalidate(ended, refs...))
	for _, item := range near {
		s.await(item, 2, decorate.FromBackend)
	}

	down.Thaw()
	succeed(t, s.Shutdown(t.Context()))
	for _, item := range near {
		witness.expect(item, 2, decorate.FromBackend)
	}
	for _, item := range far {
		if version, _ := witness.get(item); version != 2 {
			t.Errorf("item %d is %d after the replay", item, version)
		}
	}
}
