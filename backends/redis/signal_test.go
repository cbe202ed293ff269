package redis_test

import (
	"bytes"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

func TestASignalThatIsNotUnderstoodCoversMore(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	p := connect(t, s.URL())
	for family, signal := range map[string]string{"a": "new kind|a|1|", "b": "match|b|1|new syntax"} {
		do(t, s, "SET", "app:~1:sig:{1}another|"+signal, "")
		p.AwaitInvalidated(t, backends.Scope{Family: family})
	}
	before := p.Heard()
	do(t, s, "SET", "app:~1:sig:garbage", "")
	awaitLoss(t, p, before)
	p.AwaitConnected(t)
}

// The conformance suite leaves this out, since a backend that never sets Replaced has always passed it.
func TestOnlyAPublishIsReportedAsReplacing(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, opts := range [][]redis.Option{nil, {redis.PubSubSignals()}} {
		a, b := view(t, connect(t, s.URL(), opts...), planner.String), view(t, connect(t, s.URL(), opts...), planner.String)
		a.Apply(backends.Publish, a.Entry(1), a.Read(a.Entry(1), backends.Seize, backends.Granted).Token, a.Value("x"))
		heardBy(b)
		a.Invalidate(a.Scope(backends.OneEntry, a.Entry(1)))
		if heard := heardBy(b); len(heard) != 2 || !heard[0].Replaced || heard[1].Replaced {
			t.Errorf("heard %+v", heard)
		}
	}
}

// The conformance suite skips this for a backend that reports no change.
func TestTrackingReportsAChangeToThoseWhoFilledOrRead(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	a, b := view(t, connect(t, s.URL()), planner.String), view(t, connect(t, s.URL()), planner.String)
	a.Store(a.Entry(1), a.Value("x"))
	b.Hit(a.Entry(1), a.Value("x"))
	do(t, s, "DEL", keyOf(a, a.Entry(1)))
	a.Peer.AwaitChanged(t, keyOf(a, a.Entry(1)))
	b.Peer.AwaitChanged(t, keyOf(a, a.Entry(1)))
}

// Otherwise a process that is stopped after it has listed the masters would trust its pings of deposed ones.
func TestTrustCountsFromBeforeTheMastersWereListed(t *testing.T) {
	t.Parallel()
	var listed atomic.Pointer[time.Time]
	noteListing := func(w *wire) {
		w.sending = func(data []byte) {
			if bytes.Contains(data, []byte("NODES")) {
				listed.Store(new(time.Now()))
			}
		}
	}
	host := app()
	host.StalenessBound = 100 * time.Second
	host.TrustUntil = func(until time.Time) {
		if late := until.Sub(listed.Load().Add(90 * time.Second)); late > 0 {
			t.Errorf("trust lasts %v too long", late)
		}
	}
	peer.Connect(t, openWired(t, redistest.StartCluster(t, 0).URL(), noteListing), host)
}
