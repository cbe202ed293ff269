package redis_test

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// storeAll fills count entries in two calls.
func storeAll(v peer.View, count int, entry func(n int) backends.Entry, value backends.Value) {
	v.T.Helper()
	reads, updates := make([]backends.Read, count), make([]backends.Update, count)
	for n := range reads {
		reads[n] = backends.Read{Entry: entry(n), Mode: backends.Load}
	}
	for n, r := range v.Ask(reads...) {
		updates[n] = backends.Update{Entry: entry(n), Token: r.Token, Value: value}
	}
	if slices.ContainsFunc(v.Change(updates...), func(o backends.Outcome) bool { return !o.Applied }) {
		v.T.Fatal("a fill was refused")
	}
}

func storeForEver(v peer.View, partitions int) {
	v.T.Helper()
	value := v.Value("true")
	value.KeepUntil = time.Time{}
	storeAll(v, partitions, func(n int) backends.Entry { return v.EntryIn(n, 1) }, value)
}

func TestAnInvalidatedFamilyIsReclaimedAndNothingElse(t *testing.T) {
	t.Parallel()
	cluster, single := redistest.StartCluster(t, 0), redistest.Start(t)
	for name, c := range map[string]struct {
		url     string
		servers []*redistest.Server
		naming  keys.Naming
	}{
		"on a cluster, in a namespace like a pattern": {cluster.URL(), cluster.Masters(), keys.Naming{Namespace: "a[p]*"}},
		"under a strategy, without a namespace":       {single.URL(), []*redistest.Server{single}, untagged()},
	} {
		t.Run(name, func(t *testing.T) {
			p := peer.Connect(t, open(t, c.url, patient()), backends.Host{Naming: c.naming})
			stranger := peer.Connect(t, open(t, c.url, patient()), backends.Host{Naming: keys.Naming{Namespace: "ap"}})
			count := func() (n int) {
				for _, s := range c.servers {
					n += len(keysOn(t, s, "*"))
				}
				return n
			}
			spared := view(t, p, planner.Enum)
			spared.Family.Name += "-extra"
			storeForEver(spared, 10)
			for _, v := range views(t, stranger) {
				storeForEver(v, 10)
			}
			want := count()
			for _, v := range views(t, p) {
				storeForEver(v, 300)
				v.Invalidate(v.Scope(backends.WholeFamily, v.Entry(1)))
				want++ // its generation
			}
			peer.Await(t, "the space is reclaimed", func() bool { return count() <= want })
			if err := p.Drain(t.Context()); err != nil || count() != want {
				t.Errorf("%d keys are left, want %d; Drain: %v", count(), want, err)
			}
		})
	}
}

func TestTheNextProcessFinishesASweep(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Membership)
	storeForEver(v, 100)
	v.Invalidate(v.Scope(backends.WholeFamily, v.Entry(1)))
	if err := v.Peer.Close(); err != nil {
		t.Fatal(err)
	}
	connect(t, s.URL())
	peer.Await(t, "only the generation is left", func() bool { return slices.Equal(keysOn(t, s, "*"), []string{generationOf(v)}) })
}

func TestNothingOutlivesItsEntries(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, v := range views(t, connect(t, s.URL())) {
		left := func() []string { return keysOn(t, s, "app:"+v.Family.Name+":*") }
		e := v.Entry(1)
		v.Apply(backends.Release, e, v.Lease(e), backends.Value{})
		for _, reach := range v.Reaches()[:len(v.Reaches())-1] {
			storeForEver(v, 1)
			v.Invalidate(v.Scope(reach, v.EntryIn(0, 1)))
			if names := left(); len(names) > 0 {
				t.Errorf("reach %d left %q", reach, names)
			}
		}
		brief := v.Value("true")
		brief.KeepUntil = v.Now.Add(50 * time.Millisecond)
		storeAll(v, 50, func(n int) backends.Entry { return v.EntryIn(n, 1) }, brief)
		peer.Await(t, "short-lived partitions go", func() bool { return len(left()) == 0 })
	}
	if signals := keysOn(t, s, "app:~1:sig:*"); len(signals) > 0 {
		t.Errorf("signals were left: %q", signals)
	}
}

func TestABusyHashIsPruned(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	const live = 50
	for round := range 20 {
		v = v.Later(2 * time.Hour)
		storeAll(v, live, func(n int) backends.Entry { return v.Entry(round*live + n) }, v.Value("x"))
	}
	if fields, _ := strconv.Atoi(do(t, s, "HLEN", keyOf(v, v.Entry(0)))); fields < live || fields > 3*live {
		t.Errorf("%d fields for %d live entries", fields, live)
	}
}

func TestIntegerMembersTakeAtMostSixteenBytes(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Membership)
	const members = 200
	storeAll(v, members, func(n int) backends.Entry { return v.Entry(1_000_000 + n) }, v.Value("true"))
	if encoding := do(t, s, "OBJECT", "ENCODING", setOf(v, v.Entry(0), "true")); encoding != "intset" {
		t.Errorf("the set is a %s", encoding)
	}
	total := 0
	for _, key := range keysOn(t, s, "app:membership:*") {
		size, _ := strconv.Atoi(do(t, s, "MEMORY", "USAGE", key, "SAMPLES", "0"))
		total += size
	}
	if total > 16*members {
		t.Errorf("%d bytes for %d members", total, members)
	}
}

func TestInvalidationRemovesNoMoreThanItMust(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, naming := range []keys.Naming{{}, untagged()} {
		for _, v := range views(t, peer.Connect(t, open(t, s.URL(), patient()), backends.Host{Naming: naming})) {
			e, neighbour, distant, value := v.Entry(1), v.Entry(11), v.EntryIn(11, 1), v.Value("true")
			v.Store(neighbour, value)
			v.Store(distant, value)
			v.Invalidate(v.Scope(backends.OneEntry, e))
			if v.Family.Storage == planner.Hash {
				v.Invalidate(v.Scope(backends.Matching, e))
			}
			v.Hit(neighbour, value)
			v.Invalidate(v.Scope(backends.Partition, e))
			v.Hit(distant, value)
		}
	}
}
