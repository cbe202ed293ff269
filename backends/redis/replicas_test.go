package redis_test

import (
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

func lagging(err error) bool { return err != nil && strings.Contains(err.Error(), "too few replicas") }

func TestOnlyInvalidationAndSetWaitForReplicas(t *testing.T) {
	t.Parallel()
	master, replica := redistest.Start(t, "--repl-diskless-sync-delay", "0"), redistest.Start(t)
	follow(t, replica, master)
	v := view(t, connect(t, master.URL(), redis.WaitForReplicas(1), redis.CommandTimeout(6*time.Second)), planner.String)
	peer.Await(t, "the replica confirms", func() bool { return invalidate(v, backends.OneEntry, v.Entry(0)) == nil })
	token := v.Read(v.Entry(1), backends.Replace, backends.Granted).Token
	replica.Freeze()

	var calls sync.WaitGroup
	expectLag := func(what string, call func() error) {
		calls.Go(func() {
			if err := call(); !lagging(err) {
				t.Errorf("%s: %v", what, err)
			}
		})
	}
	expectLag("Replace", func() error { return v.Try(v.Entry(2), backends.Replace).Err })
	expectLag("Publish", func() error {
		return v.Peer.Update(t.Context(), v.Family, v.Now, []backends.Update{{Entry: v.Entry(1), Op: backends.Publish, Token: token, Value: v.Value("x")}})[0].Err
	})
	hash := view(t, v.Peer, planner.Hash)
	for range 10 { // more than there are connections for
		for _, reach := range hash.Reaches() {
			expectLag("Invalidate", func() error { return invalidate(hash, reach, hash.Entry(1)) })
		}
	}
	// Other calls are neither held up nor, afterwards, turned away by the breaker.
	v.Store(v.Entry(3), v.Value("x"))
	calls.Wait()
	v.Hit(v.Entry(3), v.Value("x"))
	if connections := strings.Count(do(t, master, "CLIENT", "LIST"), "cmd=wait"); connections == 0 || connections > 16 {
		t.Errorf("%d connections waited", connections)
	}

	replica.Thaw()
	do(t, master, "CLIENT", "KILL", "TYPE", "normal")
	peer.Await(t, "the replica confirms again", func() bool { return invalidate(v, backends.OneEntry, v.Entry(3)) == nil })
	if do(t, replica, "EXISTS", keyOf(v, v.Entry(3))) != "0" {
		t.Error("the replica still has the entry")
	}
}

func TestWhatIsPublishedToReplicasIsStillWatched(t *testing.T) {
	t.Parallel()
	master := redistest.Start(t, "--repl-diskless-sync-delay", "0")
	follow(t, redistest.Start(t), master)
	v := view(t, connect(t, master.URL(), redis.WaitForReplicas(1)), planner.String)
	e := v.Entry(1)
	v.Apply(backends.Publish, e, v.Read(e, backends.Replace, backends.Granted).Token, v.Value("x"))
	do(t, master, "DEL", keyOf(v, e))
	v.Peer.AwaitChanged(t, keyOf(v, e))
}

func TestAFailoverOnSentinelUndoesNoInvalidation(t *testing.T) {
	t.Parallel()
	g := redistest.StartSentinel(t, 1)
	failOver(t, g.URL(), g.Master(), g.Servers()[1], g.KillMaster)
}

func TestAFailoverOnAClusterUndoesNoInvalidation(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 1)
	owner := ownerOf(t, cluster.Masters(), "{1}")
	master, replica := cluster.Masters()[owner], cluster.Replicas()[owner]
	// The others would take 15 seconds to notice, and a shorter timeout would let a busy machine cause failovers.
	failOver(t, cluster.URL(), master, replica, func() {
		deposed := do(t, master, "CLUSTER", "MYID")
		master.Stop()
		do(t, replica, "CLUSTER", "FAILOVER", "TAKEOVER")
		witness := cluster.Masters()[(owner+1)%3]
		peer.Await(t, "the cluster accepts the takeover", func() bool {
			return !strings.Contains(do(t, witness, "CLUSTER", "SLOTS"), deposed)
		})
	})
}

// failOver loses the master of partition 1 while its replica lags. One invalidation was confirmed before
// that, and one was not.
func failOver(t *testing.T, url string, master, replica *redistest.Server, kill func()) {
	host := app()
	host.StalenessBound = 2 * time.Second
	v := view(t, peer.Connect(t, open(t, url, redis.WaitForReplicas(1), redis.CommandTimeout(4*time.Second)), host), planner.Hash)
	other := view(t, peer.Connect(t, open(t, url, patient()), host), planner.Hash)
	confirmed, unconfirmed, kept := v.Entry(1), v.Entry(2), v.Entry(3)
	for _, e := range []backends.Entry{confirmed, unconfirmed, kept} {
		v.Store(e, v.Value("old"))
	}
	peer.Await(t, "the replica confirms", func() bool { return invalidate(v, backends.OneEntry, confirmed) == nil })

	// The replica stays up, and cannot connect to its master again.
	do(t, replica, "CONFIG", "SET", "masterauth", "wrong", "masteruser", "nobody")
	do(t, master, "CLIENT", "KILL", "TYPE", "replica")
	if err := invalidate(v, backends.OneEntry, unconfirmed); !lagging(err) {
		t.Fatalf("with the replica cut off: %v", err)
	}
	before := other.Peer.Heard()
	kill()

	awaitLoss(t, other.Peer, before)
	peer.Await(t, "the new master answers", func() bool { return other.Peer.Heard().Connected && other.Try(kept, backends.Peek).Found })
	other.Miss(confirmed)
	other.Hit(unconfirmed, v.Value("old")) // which is why it had to be an error

	// A replay takes effect and is heard, though it fails for as long as the new master has no replica.
	other.Peer.Forget()
	peer.Await(t, "the replay reaches the new master", func() bool { return lagging(invalidate(v, backends.OneEntry, unconfirmed)) })
	other.Peer.AwaitInvalidated(t, v.Scope(backends.OneEntry, unconfirmed))
	other.Miss(unconfirmed)
}
