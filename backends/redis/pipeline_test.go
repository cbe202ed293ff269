package redis_test

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

// holdWrites has a server block each client that writes, until release is called.
func holdWrites(t *testing.T, s *redistest.Server) (awaitBlocked, release func()) {
	t.Helper()
	do(t, s, "CLIENT", "PAUSE", "60000", "WRITE")
	awaitBlocked = func() {
		peer.Await(t, "a write is held", func() bool { return !strings.Contains(do(t, s, "INFO", "clients"), "blocked_clients:0") })
	}
	return awaitBlocked, func() { do(t, s, "CLIENT", "UNPAUSE") }
}

func TestARedirectHoldsUpOnlyItsOwnCaller(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 0)
	masters := cluster.Masters()
	v := view(t, connect(t, cluster.URL()), planner.String)
	var entries []backends.Entry
	for i, home := 0, ownerOf(t, masters, generationOf(v)); len(entries) < 2; i++ {
		if e := v.Entry(i); ownerOf(t, masters, keyOf(v, e)) == home {
			entries = append(entries, e)
			v.Store(e, v.Value("x"))
		}
	}
	moved, stays := entries[0], entries[1]
	m := startMigration(t, masters, keyOf(v, moved))
	m.move(keyOf(v, moved))
	awaitBlocked, release := holdWrites(t, m.to)

	var callers sync.WaitGroup
	var finished atomic.Int64
	const bystanders = 16
	for range bystanders {
		callers.Go(func() {
			for i := range 50 {
				if i%10 == 5 {
					callers.Go(func() {
						if r := v.Try(moved, backends.Load); !r.Found {
							t.Errorf("a redirected read got %+v", r)
						}
					})
				}
				if r := v.Try(stays, backends.Load); !r.Found {
					t.Errorf("a read beside it got %+v", r)
				}
			}
			finished.Add(1)
		})
	}
	defer callers.Wait()
	defer release()
	awaitBlocked()
	peer.Await(t, "the other callers are done", func() bool { return finished.Load() == bystanders })
}

func TestALeftoverSignalDoesNotLetTheNextOvertakeItsRemoval(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 1)
	masters := cluster.Masters()
	listener := connect(t, cluster.URL())
	for replicas := range 2 {
		v := view(t, connect(t, cluster.URL(), redis.WaitForReplicas(replicas)), planner.Hash)
		e := v.EntryIn(replicas, 1)
		scope, source := v.Scope(backends.OneEntry, e), masters[ownerOf(t, masters, keyOf(v, e))]
		do(t, source, "ACL", "SETUSER", "default", "-del") // as if the connection were lost before the DEL
		v.Invalidate(scope)
		do(t, source, "ACL", "SETUSER", "default", "+del")
		for _, left := range keysOn(t, source, "*:sig:*") {
			do(t, source, "PERSIST", left)
		}

		v.Store(e, v.Value("old"))
		m := startMigration(t, masters, keyOf(v, e))
		m.move(keyOf(v, e))
		awaitBlocked, release := holdWrites(t, m.to)
		done := make(chan error, 1)
		go func() { done <- invalidate(v, backends.OneEntry, e) }()
		awaitBlocked()
		heard := listener.Hear(t.Context())
		listener.Forget()
		release()
		if err := <-done; err != nil || heard != nil {
			t.Fatal(err, heard)
		}
		listener.AwaitInvalidated(t, scope)
		m.finish()
	}
}

func TestReadsOfLargeValuesDoNotWaitForEachOther(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.String)
	large := v.Value(strings.Repeat("x", 1<<20))
	v.Store(v.Entry(1), large)
	v.Hit(v.Entry(1), large)
	do(t, s, "CONFIG", "RESETSTAT")
	const callers = 16
	var reading sync.WaitGroup
	for range callers {
		reading.Go(func() { v.Try(v.Entry(1), backends.Load) })
	}
	reading.Wait()
	// Callers who travel together read the generation once.
	if stats := do(t, s, "INFO", "commandstats"); !strings.Contains(stats, fmt.Sprintf("cmdstat_get:calls=%d,", 2*callers)) {
		t.Errorf("want a round trip for each caller, got:\n%s", stats)
	}
}
