package redis_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

// withDefaults returns a process with the default timeout and staleness bound.
func withDefaults(t *testing.T, url string) peer.View {
	host := app()
	host.StalenessBound = 2 * time.Second
	return view(t, peer.Connect(t, open(t, url), host), planner.String)
}

func load(ctx context.Context, v peer.View, e backends.Entry) backends.Result {
	return v.Peer.Read(ctx, v.Family, v.Now, []backends.Read{{Entry: e, Mode: backends.Load}})[0]
}

func TestASilentServerCostsARunOfCallsTwoSeconds(t *testing.T) {
	t.Parallel()
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	v := withDefaults(t, proxy.URL())
	eventuallyWithin(t, 2*time.Second, "a run of calls", func() time.Duration {
		proxy.Restore()
		awaitAnswers(v)
		proxy.Silence()
		var spent time.Duration
		// Long enough for the connections to be dropped, and for redials to hang.
		for start := time.Now(); time.Since(start) < 4*time.Second; time.Sleep(50 * time.Millisecond) {
			spent += timed(func() {
				if v.Try(v.Entry(1), backends.Load).Err == nil || invalidate(v, backends.OneEntry, v.Entry(1)) == nil {
					t.Fatal("a silent server answered")
				}
			})
		}
		return spent
	})
}

func TestSilenceIsReportedWithinTheBoundAndRecoveryWithinFiveSeconds(t *testing.T) {
	t.Parallel()
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	v := withDefaults(t, proxy.URL())
	silence := func() {
		v.Peer.AwaitConnected(t)
		proxy.Silence()
		peer.Await(t, "Disconnected is called", func() bool { return !v.Peer.Heard().Connected })
	}
	eventuallyWithin(t, 2*time.Second, "noticing", func() time.Duration {
		defer proxy.Restore()
		return timed(silence)
	})
	eventuallyWithin(t, 5*time.Second, "recovery", func() time.Duration {
		silence()
		proxy.Cut() // what was held is lost
		proxy.Restore()
		return timed(func() {
			v.Peer.AwaitConnected(t)
			awaitAnswers(v)
		})
	})
}

func TestAServerThatIsSilentAtFirstIsReportedAndPickedUp(t *testing.T) {
	t.Parallel()
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	proxy.Silence()
	v := view(t, peer.Start(t, open(t, proxy.URL()), app()), planner.String)
	awaitLoss(t, v.Peer, peer.Heard{})
	proxy.Restore()
	v.Peer.AwaitConnected(t)
	awaitAnswers(v)
}

func TestACallerThatLeavesIsNoFailureAndLeavesNoLease(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	proxy := redistest.NewProxy(t, s.Addr())
	v, other := view(t, connect(t, proxy.URL()), planner.String), view(t, connect(t, s.URL()), planner.String)
	awaitAnswers(v)
	proxy.Silence()
	for n := range 10 {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		if r := load(ctx, v, v.Entry(n)); !errors.Is(r.Err, context.DeadlineExceeded) {
			t.Errorf("call %d gave %+v", n, r)
		}
		cancel()
	}
	proxy.Restore()
	v.Store(v.Entry(100), v.Value("x")) // the breaker is closed
	// A lease that lapses by itself is not counted as deleted.
	peer.Await(t, "the leases are released", func() bool { return len(keysOn(t, s, "app:string:*")) == 1 })
	if expired := statistic(t, s, "expired_keys"); expired != "0" {
		t.Errorf("%s leases were left to lapse", expired)
	}
	other.Lease(v.Entry(0))
}

func TestCallersWithShortDeadlinesGetAnOpenBreaker(t *testing.T) {
	t.Parallel()
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	v := withDefaults(t, proxy.URL())
	proxy.Silence()
	peer.Await(t, "a call fails before its deadline, with time left for its loader", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		return load(ctx, v, v.Entry(1)).Err != nil && ctx.Err() == nil
	})
}

// rueidis queues 1,024 calls on a connection, and makes the rest wait whatever their contexts say.
func TestAFullQueueHoldsNoCaller(t *testing.T) {
	t.Parallel()
	proxy := redistest.NewProxy(t, redistest.Start(t).Addr())
	v := view(t, peer.Connect(t, open(t, proxy.URL(), redis.CommandTimeout(time.Hour)), app()), planner.String)
	awaitAnswers(v)
	proxy.Silence()
	var calls sync.WaitGroup
	for n := range 1500 {
		calls.Go(func() {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			if r := load(ctx, v, v.Entry(n)); r.Err == nil {
				t.Errorf("call %d gave %+v", n, r)
			}
		})
	}
	returned := make(chan struct{})
	go func() {
		calls.Wait()
		close(returned)
	}()
	select {
	case <-returned:
	case <-time.After(30 * time.Second):
		t.Error("calls outlasted their contexts")
	}
	proxy.Restore()
	<-returned
	v.Store(v.EntryIn(2, 1), v.Value("x"))
}

func TestEachNodeHasItsOwnBreaker(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 0, "--cluster-node-timeout", "120000")
	v, masters := withDefaults(t, cluster.URL()), cluster.Masters()
	home := ownerOf(t, masters, generationOf(v))
	away := (home + 1) % len(masters)
	var near, far backends.Entry
	for n := 0; near.Key == "" || far.Key == ""; n++ {
		switch ownerOf(t, masters, keyOf(v, v.Entry(n))) {
		case home:
			near = v.Entry(n)
		case away:
			far = v.Entry(n)
		}
	}
	masters[away].Freeze()
	both := []backends.Read{{Entry: far, Mode: backends.Load}, {Entry: near, Mode: backends.Load}}
	peer.Await(t, "one node is skipped, and the other is used", func() bool {
		results := v.Peer.Read(t.Context(), v.Family, v.Now, both)
		return results[0].Err != nil && strings.Contains(results[0].Err.Error(), "cannot be reached") && results[1].Lease == backends.Granted
	})
	peer.Await(t, "Disconnected is called", func() bool { return !v.Peer.Heard().Connected })
	masters[away].Thaw()
	peer.Await(t, "the node is used again", func() bool { return v.Try(far, backends.Load).Err == nil })
	v.Peer.AwaitConnected(t)
}

func slotOf(t *testing.T, s *redistest.Server, key string) string {
	t.Helper()
	return do(t, s, "CLUSTER", "KEYSLOT", key)
}

// ownerOf returns the index of the master that key's slot was first given to.
func ownerOf(t *testing.T, masters []*redistest.Server, key string) int {
	t.Helper()
	slot, _ := strconv.Atoi(slotOf(t, masters[0], key))
	switch {
	case slot <= 5460:
		return 0
	case slot <= 10922:
		return 1
	default:
		return 2
	}
}

// It is not parallel, so that every goroutine that it sees is its own.
func TestCloseLeavesNothingBehind(t *testing.T) {
	s := redistest.Start(t)
	for _, silent := range []bool{false, true} {
		do(t, s, "PING")
		before := goleak.IgnoreCurrent()
		v := view(t, peer.Connect(t, open(t, s.URL(), redis.CommandTimeout(time.Hour)), app()), planner.String)
		exercise(t, v.Peer)
		var calls sync.WaitGroup
		if silent {
			s.Freeze()
			calls.Go(func() { v.Try(v.Entry(1), backends.Load) })
		}
		heard := v.Peer.Heard()
		if err := v.Peer.Close(); err != nil {
			t.Error(err)
		}
		calls.Wait()
		s.Thaw()
		peer.Await(t, "the goroutines end", func() bool { return goleak.Find(before) == nil })
		peer.Await(t, "the connections end", func() bool { return statistic(t, s, "connected_clients") == "1" })
		if v.Peer.Heard().Losses != heard.Losses {
			t.Error("closing was reported as a loss")
		}
	}
}
