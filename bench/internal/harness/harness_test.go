package harness

import (
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/rueidis"
	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	goleak.VerifyTestMain(m)
}

func TestTurnsRotateAndOnlyRunIsTimed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var order string
		contender := func(name string, perOp time.Duration) Contender {
			return Contender{
				Before: func() { order += name; time.Sleep(time.Hour) },
				Run:    func(n int) { time.Sleep(time.Duration(n) * perOp) },
				After:  func() { time.Sleep(time.Hour) },
			}
		}
		got := interleave(Schedule{Rounds: 3, Ops: 10}, []Contender{contender("a", 30), contender("b", 20)})
		if order != "abbaab" {
			t.Errorf("the order was %s", order)
		}
		if !slices.Equal(got[0].nanos, []float64{30, 30, 30}) || medianRatio(got[0].nanos, got[1].nanos) != 1.5 {
			t.Errorf("got %v and %v", got[0].nanos, got[1].nanos)
		}
	})
}

func TestEachCPUGetsAWorkerWhoseAllocationsCount(t *testing.T) {
	var ops, procs atomic.Int64
	var sink atomic.Pointer[[64]byte]
	got := interleave(Schedule{Rounds: 5, Ops: 1000, CPUs: 3}, []Contender{{Run: func(n int) {
		ops.Add(int64(n))
		procs.Store(int64(runtime.GOMAXPROCS(0)))
		for range n {
			sink.Store(new([64]byte))
		}
	}}})
	if allocs := median(got[0].allocs); ops.Load() != 15_000 || procs.Load() != 3 || int(allocs) != 1 {
		t.Errorf("%d operations on %d CPUs, with %v allocations each", ops.Load(), procs.Load(), allocs)
	}
}

func TestTapCountsWaitsNotCommands(t *testing.T) {
	tap := NewTap(t, StartRedis(t).Addr())
	client, err := rueidis.NewClient(rueidis.ClientOption{
		InitAddress: []string{tap.Addr()}, ForceSingleClient: true, PipelineMultiplex: -1,
	})
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	send := func(cmds ...rueidis.Completed) {
		for _, reply := range client.DoMulti(t.Context(), cmds...) {
			if err := reply.Error(); err != nil {
				t.Error(err)
			}
		}
	}
	set := client.B().Set().Key("k").Value(strings.Repeat("\r\n*1\r\n", 50)).Build().Pin()
	for name, tc := range map[string]struct {
		work func()
		want int
	}{
		"one after another": {func() { send(set); send(set); send(set) }, 3},
		"a pipeline":        {func() { send(set, set, set) }, 1},
		"a ping":            {func() { send(client.B().Ping().Build()) }, 0},
	} {
		if got := tap.RoundTrips(tc.work); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}
