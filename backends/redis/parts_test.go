package redis_test

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

// threeParts is the size of a batch that takes three parts.
const threeParts = 2100

func loadsOf(v peer.View, count int) []backends.Read {
	reads := make([]backends.Read, count)
	for n := range reads {
		reads[n] = backends.Read{Entry: v.Entry(n), Mode: backends.Load}
	}
	return reads
}

func updatesOf(op backends.Op, reads []backends.Read, results []backends.Result, value backends.Value) []backends.Update {
	updates := make([]backends.Update, len(reads))
	for n, r := range results {
		updates[n] = backends.Update{Entry: reads[n].Entry, Op: op, Token: r.Token, Value: value}
	}
	return updates
}

func applyAll(v peer.View, updates []backends.Update) {
	v.T.Helper()
	if n := slices.IndexFunc(v.Change(updates...), func(o backends.Outcome) bool { return !o.Applied }); n >= 0 {
		v.T.Fatalf("op %d on entry %d was refused", updates[n].Op, n)
	}
}

// callsDuring returns how often the server ran a command during fn, in scripts too.
func callsDuring(t *testing.T, s *redistest.Server, command string, fn func()) int {
	t.Helper()
	do(t, s, "CONFIG", "RESETSTAT")
	fn()
	return callsOf(t, s, command)
}

func callsOf(t *testing.T, s *redistest.Server, command string) int {
	t.Helper()
	text, _, _ := strings.Cut(strings.TrimPrefix(statistic(t, s, "cmdstat_"+command), "calls="), ",")
	calls, _ := strconv.Atoi(text)
	return calls
}

// Each round trip has one GET, of the generation.
func TestALargeBatchGoesInParts(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	p := connect(t, s.URL())
	for _, storage := range []planner.Storage{planner.String, planner.Hash, planner.Enum} {
		v := view(t, p, storage)
		v.Miss(v.Entry(0))
		reads, value := loadsOf(v, threeParts), v.Value("true")
		results := v.Ask(reads...)
		if ms, _ := strconv.Atoi(do(t, s, "PTTL", keyOf(v, v.Entry(0)))); ms <= int(backends.LeaseTime.Milliseconds()) {
			t.Errorf("%v: the first token is kept for %d ms, which a slow batch would outlast", storage, ms)
		}
		if trips := callsDuring(t, s, "get", func() { applyAll(v, updatesOf(backends.Renew, reads, results, value)) }); trips != 3 {
			t.Errorf("%v: the renewals took %d round trips", storage, trips)
		}
		applyAll(v, updatesOf(backends.Fill, reads, results, value))
		for size, want := range map[int]int{1000: 1, threeParts: 3} {
			if trips := callsDuring(t, s, "get", func() { results = v.Ask(reads[:size]...) }); trips != want {
				t.Errorf("%v: %d hits took %d round trips", storage, size, trips)
			}
			for _, r := range results {
				v.Holds(r, value)
			}
		}
	}
}

func TestABatchOfLargeValuesGoesInParts(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	p := connect(t, s.URL())
	for _, storage := range []planner.Storage{planner.String, planner.Hash} {
		v := view(t, p, storage)
		reads, value := loadsOf(v, 12), v.Data(strings.Repeat("x", 1<<20))
		results := v.Ask(reads...)
		for _, step := range []struct {
			name string
			run  func()
		}{
			{"fills", func() { applyAll(v, updatesOf(backends.Fill, reads, results, value)) }},
			{"hits", func() { results = v.Ask(reads...) }},
			{"extensions", func() { applyAll(v, updatesOf(backends.Extend, reads, results, v.Later(time.Hour).Data(""))) }},
		} {
			oneTrip := 1
			if step.name == "fills" && storage == planner.Hash {
				oneTrip = 2 // a fill of a partition also asks by GET whether the family is watched
			}
			if callsDuring(t, s, "get", step.run) <= oneTrip {
				t.Errorf("%v: 12 MiB of %s took one round trip", storage, step.name)
			}
		}
		for _, r := range v.Later(90 * time.Minute).Ask(reads...) {
			v.Holds(r, value)
		}
	}
}

func TestACancelledBatchReleasesTheLeasesOfAllParts(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	key := keyOf(v, v.Entry(0))
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	results := v.Peer.Read(hookedContext{ctx, func() {
		if fields, _ := s.Do("HLEN", key).AsInt64(); fields > 2000 {
			s.Do("PERSIST", key) // so that only releases can empty it
			cancel()
		}
	}}, v.Family, v.Now, loadsOf(v, threeParts))
	if n := slices.IndexFunc(results, func(r backends.Result) bool { return !errors.Is(r.Err, context.Canceled) }); n >= 0 {
		t.Errorf("read %d gave %+v", n, results[n])
	}
	peer.Await(t, "the leases are gone", func() bool { return do(t, s, "EXISTS", key) == "0" })
}

func TestEachPartChecksTheGeneration(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v, other := view(t, connect(t, s.URL()), planner.String), view(t, connect(t, s.URL()), planner.String)
	storeAll(v, 1100, v.Entry, v.Value("old"))
	do(t, s, "CONFIG", "RESETSTAT")
	invalidated := false
	results := v.Peer.Read(hookedContext{t.Context(), func() {
		if !invalidated && callsOf(t, s, "getrange") > 0 {
			invalidated = true
			other.Invalidate(other.Scope(backends.WholeFamily, v.Entry(0)))
		}
	}}, v.Family, v.Now, loadsOf(v, 1100))
	if first, last := results[0], results[1099]; !first.Found || last.Found || last.Lease != backends.Granted {
		t.Errorf("got %+v before the invalidation, and %+v after it", first, last)
	}
}

func TestNoPartFollowsATimeout(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL(), redis.CommandTimeout(500*time.Millisecond)), planner.Hash)
	awaitAnswers(v)
	_, release := holdWrites(t, s)
	do(t, s, "CONFIG", "RESETSTAT")
	results := v.Peer.Read(t.Context(), v.Family, v.Now, loadsOf(v, threeParts))
	release()
	awaitAnswers(v)
	if fields, _ := s.Do("HLEN", keyOf(v, v.Entry(0))).AsInt64(); fields > 1100 || results[threeParts-1].Err == nil {
		t.Errorf("%d leases were taken, and the last read gave %+v", fields, results[threeParts-1])
	}
}
