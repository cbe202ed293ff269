package redis_test

import (
	"bytes"
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

func subscribed(t *testing.T, url string) peer.View {
	t.Helper()
	return view(t, connect(t, url, redis.PubSubSignals()), planner.Hash)
}

// heardBy returns the invalidations that v's process has been told of, once it has been told of all.
func heardBy(v peer.View) []backends.Scope {
	v.T.Helper()
	if err := v.Peer.Hear(v.T.Context()); err != nil {
		v.T.Fatal(err)
	}
	return v.Peer.Heard().Invalidated
}

// expectHeard has from invalidate an entry, and checks that Hear waits until the others have been told.
func expectHeard(from peer.View, others ...peer.View) {
	from.T.Helper()
	for _, v := range others {
		v.Peer.Forget()
	}
	scope := from.Scope(backends.OneEntry, from.Entry(1))
	from.Invalidate(scope)
	for _, v := range others {
		if !peer.Includes(heardBy(v), scope) {
			from.T.Error("an invalidation was not heard")
		}
	}
}

func TestAPublisherIsHeardByTrackingTooAlsoOutOfMemory(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	a, b, tracking := subscribed(t, s.URL()), subscribed(t, s.URL()), view(t, connect(t, s.URL()), planner.Hash)
	expectHeard(a, b, tracking)
	do(t, s, "CONFIG", "SET", "maxmemory", "1")
	expectHeard(a, b, tracking)
	if left := keysOn(t, s, "*:sig:*"); len(left) > 0 {
		t.Errorf("signals were left: %q", left)
	}
}

func TestMessagesStayInTheirDatabaseAndNamespace(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	nested := app()
	nested.Naming.Namespace = "app:inner"
	strangers := []peer.View{subscribed(t, s.URL()+"/1"), view(t, peer.Connect(t, open(t, s.URL(), patient(), redis.PubSubSignals()), nested), planner.Hash)}
	expectHeard(subscribed(t, s.URL()), subscribed(t, s.URL()))
	for _, v := range strangers {
		if heard := heardBy(v); len(heard) > 0 {
			t.Errorf("a stranger heard %v", heard)
		}
	}
}

func TestALostSubscriptionIsALossOfTheLink(t *testing.T) {
	t.Parallel()
	for _, query := range []string{"", "?protocol=2"} {
		s := redistest.Start(t)
		a, b := subscribed(t, s.URL()+query), subscribed(t, s.URL()+query)
		for _, fault := range []func(){
			func() { do(t, s, "CLIENT", "KILL", "TYPE", "pubsub") },
			func() { do(t, s, "PUBLISH", "app:~1:sig:0", "not a signal") },
			func() { // Redis drops a subscriber that is too far behind
				do(t, s, "CONFIG", "SET", "client-output-buffer-limit", "pubsub 64kb 0 0")
				do(t, s, "EVAL", "for i = 1, 1000 do redis.call('PUBLISH', ARGV[1], ARGV[2]) end return 1", "0",
					"app:~1:sig:0", "id app:~1:sig:{1}other|entry|f|1|"+strings.Repeat("x", 1000))
			},
			s.Restart,
		} {
			beforeA, beforeB := a.Peer.Heard(), b.Peer.Heard()
			fault()
			awaitLoss(t, a.Peer, beforeA)
			awaitLoss(t, b.Peer, beforeB)
			a.Peer.AwaitConnected(t)
			b.Peer.AwaitConnected(t)
			expectHeard(a, b)
		}
	}
}

func TestThePingWaitsBehindTheMessages(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	a := subscribed(t, s.URL())
	for _, query := range []string{"", "?protocol=2"} {
		held := make(chan struct{})
		release := sync.OnceFunc(func() { close(held) })
		defer release()
		holdMessages := func(w *wire) {
			w.received = func(data []byte) {
				if bytes.Contains(data, []byte("|entry|")) {
					<-held
				}
			}
		}
		b := view(t, peer.Connect(t, openWired(t, s.URL()+query, holdMessages, redis.PubSubSignals()), app()), planner.Hash)
		a.Invalidate(a.Scope(backends.OneEntry, a.Entry(1)))
		ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
		if b.Peer.Hear(ctx) == nil {
			t.Errorf("%q: Hear did not wait for the message", query)
		}
		cancel()
		release()
		if heard := heardBy(b); len(heard) != 1 {
			t.Errorf("%q: heard %v", query, heard)
		}
	}
}

func TestAMessageThatRanAheadOfALostScriptIsHeardAgain(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	a, b := subscribed(t, s.URL()), subscribed(t, s.URL())
	do(t, s, "SCRIPT", "FLUSH")
	expectHeard(view(t, a.Peer, planner.String), b) // Redis now has the signal's script, but not the removal's
	b.Peer.Forget()
	a.Invalidate(a.Scope(backends.Partition, a.Entry(1)))
	if heard := heardBy(b); len(heard) != 2 {
		t.Errorf("want a signal before the removal and one after it, got %v", heard)
	}
}

func TestPubSubOnACluster(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 1)
	masters := cluster.Masters()

	t.Run("the late copies of a message are ignored", func(t *testing.T) {
		var copies atomic.Int64
		countCopies := func(w *wire) {
			w.received = func(data []byte) { copies.Add(int64(bytes.Count(data, []byte("|entry|")))) }
		}
		a := subscribed(t, cluster.URL())
		b := view(t, peer.Connect(t, openWired(t, cluster.URL(), countCopies, redis.PubSubSignals()), app()), planner.Hash)
		expectHeard(a, b)
		peer.Await(t, "every master has sent its copy", func() bool { return copies.Load() == int64(len(masters)) })
		if heard := heardBy(b); len(heard) != 1 {
			t.Errorf("heard %v", heard)
		}
	})

	t.Run("a message follows its removal to a slot's new master", func(t *testing.T) {
		b := subscribed(t, cluster.URL())
		for replicas := range 2 {
			a := view(t, connect(t, cluster.URL(), redis.PubSubSignals(), redis.WaitForReplicas(replicas)), planner.Hash)
			e := a.EntryIn(10+replicas, 1)
			a.Store(e, a.Value("old"))
			m := startMigration(t, masters, keyOf(a, e))
			m.move(keyOf(a, e))
			b.Peer.Forget()
			awaitBlocked, release := holdWrites(t, m.to)
			done := make(chan error, 1)
			go func() { done <- invalidate(a, backends.OneEntry, e) }()
			awaitBlocked()
			early := heardBy(b)
			release()
			if err := <-done; err != nil || len(early) > 0 || len(heardBy(b)) == 0 {
				t.Errorf("%v; heard %v before the removal, and %v after it", err, early, heardBy(b))
			}
			m.finish()
			b.Miss(e)
		}
	})

	t.Run("a new master is subscribed to", func(t *testing.T) {
		a, b := subscribed(t, cluster.URL()), subscribed(t, cluster.URL())
		before, i := b.Peer.Heard(), ownerOf(t, masters, keyOf(a, a.Entry(1)))
		heir := cluster.Replicas()[i]
		cluster.FailOver(i)
		awaitLoss(t, b.Peer, before)
		peer.Await(t, "both are subscribed", func() bool { return do(t, heir, "PUBSUB", "NUMSUB", "app:~1:sig:0") == "[app:~1:sig:0 2]" })
		peer.Await(t, "an invalidation succeeds and is heard", func() bool {
			return invalidate(a, backends.OneEntry, a.Entry(1)) == nil && b.Peer.Hear(t.Context()) == nil && len(b.Peer.Heard().Invalidated) > 0
		})
	})
}
