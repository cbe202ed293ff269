package redis_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

const backlog = "app:~1:sweep"

func TestOneScanServesAllFamilies(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	p := connect(t, s.URL())
	var scopes []backends.Scope
	for n := range 50 {
		v := view(t, p, peer.Storages()[n%4])
		v.Family.Name += strconv.Itoa(n)
		storeForEver(v, 1)
		scopes = append(scopes, v.Scope(backends.WholeFamily, v.Entry(1)))
	}
	spared := view(t, p, planner.Hash)
	spared.Store(spared.Entry(1), spared.Value("x"))
	scans := callsDuring(t, s, "scan", func() {
		spared.Invalidate(scopes...)
		if err := p.Drain(t.Context()); err != nil {
			t.Fatal(err)
		}
	})
	if left := keysOn(t, s, "app:[^~]*"); scans != 1 || len(left) != 1 || do(t, s, "EXISTS", backlog) != "0" {
		t.Errorf("%d scans left %q, and listed %s", scans, left, do(t, s, "HKEYS", backlog))
	}
}

// awaitLook returns once the background sweep has found that nothing is due, for which it asks Redis's time.
func awaitLook(t *testing.T, s *redistest.Server, start func()) {
	t.Helper()
	do(t, s, "CONFIG", "RESETSTAT")
	start()
	peer.Await(t, "the list is read", func() bool { return callsOf(t, s, "time") > callsOf(t, s, "hset") })
	if scans := callsOf(t, s, "scan"); scans > 0 {
		t.Fatalf("%d scans", scans)
	}
}

func TestAShortLivedFamilyIsSweptLate(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	storeForEver(view(t, connect(t, s.URL()), planner.Hash), 1) // by a process with other settings
	v := view(t, connect(t, s.URL()), planner.Hash)
	brief := v.Value("x")
	brief.KeepUntil = v.Now.Add(5 * time.Minute)
	v.Store(v.Entry(1), brief)
	all := v.Scope(backends.WholeFamily, v.Entry(1))

	awaitLook(t, s, func() { v.Invalidate(all) })
	listing := do(t, s, "HGET", backlog, "hash")
	v.Invalidate(all)
	if again := do(t, s, "HGET", backlog, "hash"); again[12:] != listing[12:] {
		t.Errorf("another invalidation moved the sweep from %s to %s", listing[12:], again[12:])
	}
	awaitLook(t, s, func() { connect(t, s.URL()) })

	soon := strconv.FormatInt(time.Now().Add(500*time.Millisecond).UnixMilli(), 10)
	do(t, s, "HSET", backlog, "hash", listing[:12]+soon)
	connect(t, s.URL())
	peer.Await(t, "only the generation is left", func() bool { return len(keysOn(t, s, "*")) == 1 })
}

func TestAProcessThatKnowsNothingOfAFamilySweepsItAtOnce(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	storeForEver(view(t, connect(t, s.URL()), planner.Hash), 1)
	v := view(t, connect(t, s.URL()), planner.Hash)
	v.Invalidate(v.Scope(backends.WholeFamily, v.Entry(1)))
	peer.Await(t, "only the generation is left", func() bool { return len(keysOn(t, s, "*")) == 1 })
}

// A slow machine can only make the sweeps rarer.
func TestSweepsRestInProportionToTheDatabase(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	const pages = 100
	do(t, s, "EVAL", "for i = 1, 500 * ARGV[1] do redis.call('SET', i, '') end return 1", "0", strconv.Itoa(pages))
	v := view(t, connect(t, s.URL()), planner.String)
	start := time.Now()
	peer.Await(t, "a stream of invalidations ends", func() bool {
		v.Invalidate(v.Scope(backends.WholeFamily, v.Entry(1)))
		return time.Since(start) > 2*time.Second
	})
	scans := callsOf(t, s, "scan")
	if most := (1 + int(time.Since(start)/(3*time.Second))) * (pages + 5); scans > most {
		t.Errorf("%d pages were scanned, want at most %d", scans, most)
	}
}
