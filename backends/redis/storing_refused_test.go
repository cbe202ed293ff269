package redis_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

func tryUpdate(v peer.View, op backends.Op, e backends.Entry, token backends.Token) backends.Outcome {
	return v.Peer.Update(v.T.Context(), v.Family, v.Now, []backends.Update{{Entry: e, Op: op, Token: token, Value: v.Value("true")}})[0]
}

func wantRefusal(t *testing.T, what string, err error, cause string) {
	t.Helper()
	if !errors.Is(err, backends.ErrRefused) || !strings.Contains(err.Error(), cause) {
		t.Errorf("%s gave %v, want a refusal with %q", what, err, cause)
	}
}

func TestOutOfMemoryRefusesEveryLeaseAndFill(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--maxmemory-policy", "noeviction")
	for _, v := range views(t, connect(t, s.URL())) {
		do(t, s, "CONFIG", "SET", "maxmemory", "0")
		spoilt := v.EntryIn(3, 1)
		do(t, s, "SET", keyOf(v, spoilt), "garbage")
		v.Store(v.Entry(1), v.Value("true"))
		token := v.Lease(v.Entry(2))
		do(t, s, "CONFIG", "SET", "maxmemory", "1")
		for _, mode := range []backends.ReadMode{backends.Load, backends.Seize, backends.Replace} {
			for _, e := range []backends.Entry{v.Entry(3), v.EntryIn(2, 1), spoilt} {
				wantRefusal(t, v.Family.Name+": a lease", v.Try(e, mode).Err, "OOM")
			}
		}
		wantRefusal(t, v.Family.Name+": replacing a value", v.Try(v.Entry(1), backends.Replace).Err, "OOM")
		for _, op := range []backends.Op{backends.Fill, backends.Publish} {
			wantRefusal(t, v.Family.Name+": a fill", tryUpdate(v, op, v.Entry(2), token).Err, "OOM")
		}
		v.Hit(v.Entry(1), v.Value("true"))
	}
}

func TestNoAbsentKeyIsTracked(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--maxmemory-policy", "noeviction")
	v := view(t, connect(t, s.URL()), planner.String)
	check := func(after string) {
		t.Helper()
		if tracked := statistic(t, s, "tracking_total_keys"); tracked != "1" {
			t.Fatalf("after %s, %s keys are tracked; want only the generation", after, tracked)
		}
	}
	token := v.Lease(v.Entry(0))
	v.Apply(backends.Release, v.Entry(0), token, backends.Value{})
	check("a release")
	for op := backends.Fill; op <= backends.Waive; op++ {
		v.Refuse(op, v.Entry(int(op)), token, v.Value("x"))
	}
	check("refused updates")
	results := v.Ask(backends.Read{Entry: v.Entry(1), Mode: backends.Load}, backends.Read{Entry: v.Entry(2), Mode: backends.Peek})
	v.Apply(backends.Waive, v.Entry(1), results[0].Token, backends.Value{})
	check("a Peek beside a Load")

	do(t, s, "CONFIG", "SET", "maxmemory", "1")
	for mode := backends.Load; mode <= backends.Replace; mode++ {
		v.Try(v.Entry(int(mode)), mode)
	}
	v.Peer.Read(t.Context(), v.Family, v.Now, loadsOf(v, 10))
	v.Refuse(backends.Fill, v.Entry(1), token, v.Value("x"))
	check("leases that were refused for lack of memory")
}

func TestAReplicatedWriteTracksOnlyWhatItStored(t *testing.T) {
	t.Parallel()
	g := redistest.StartSentinel(t, 1)
	s := g.Master()
	v := view(t, connect(t, s.URL(), redis.WaitForReplicas(1)), planner.String)
	token := v.Read(v.Entry(1), backends.Replace, backends.Granted).Token
	v.Refuse(backends.Publish, v.Entry(2), token, v.Value("x"))
	v.Apply(backends.Publish, v.Entry(1), token, v.Value("x"))
	if tracked := statistic(t, s, "tracking_total_keys"); tracked != "1" {
		t.Errorf("%s keys are tracked", tracked)
	}
	do(t, s, "DEL", keyOf(v, v.Entry(1)))
	v.Peer.AwaitChanged(t, keyOf(v, v.Entry(1)))
}

// An ACL that allows every name but a set's acts as a server that refuses a script's undeclared keys.
func TestLabelsAreStoredWhereScriptsCannotReachSets(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	do(t, s, "ACL", "SETUSER", "app", "on", ">hunter2", "+@all", "~app:~1:*", "~app:*}")
	p := connect(t, strings.Replace(s.URL(), "//", "//app:hunter2@", 1))
	exercise(t, p)

	v := view(t, p, planner.Enum)
	e := v.Entry(1)
	v.Store(e, v.Value("red"))
	v.Apply(backends.Publish, e, v.Read(e, backends.Replace, backends.Granted).Token, v.Value("green"))
	view(t, connect(t, s.URL()), planner.Enum).Hit(e, v.Value("green"))
	var scanned []backends.Item
	err := p.Backend.(backends.Archive).Scan(t.Context(), v.Family, v.Now, func(items []backends.Item) error {
		scanned = append(scanned, items...)
		return nil
	})
	if err != nil || len(scanned) != 1 || scanned[0].Label != "green" || scanned[0].Data != nil {
		t.Errorf("Scan gave %+v, %v", scanned, err)
	}
	otherType, otherPlan := v, v
	otherType.Family.Fingerprint, otherPlan.Family.Storage = 2, planner.Hash
	otherType.Miss(e)
	otherPlan.Miss(e)
}

func TestADeniedCommandIsReported(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	host, logs := logged()
	p := peer.Connect(t, open(t, s.URL(), patient()), host)
	without := func(command string, fn func()) {
		do(t, s, "ACL", "SETUSER", "default", "-"+command)
		fn()
		do(t, s, "ACL", "SETUSER", "default", "+"+command)
	}
	exact, sets := view(t, p, planner.String), view(t, p, planner.Enum)
	sets.Store(sets.Entry(1), sets.Value("true"))
	without("sismember", func() { wantRefusal(t, "a read of a set", sets.Try(sets.Entry(1), backends.Peek).Err, "") })
	for command, v := range map[string]peer.View{"getrange": exact, "hget": sets, "scard": sets} {
		token := v.Lease(v.Entry(2))
		without(command, func() {
			wantRefusal(t, "a fill without "+command, tryUpdate(v, backends.Fill, v.Entry(2), token).Err, "")
		})
	}

	if err := p.Watch(t.Context(), exact.Family.Name); err != nil {
		t.Fatal(err)
	}
	without("del", func() { exact.Store(exact.Entry(3), exact.Value("x")) })
	if logs.FilterMessageSnippet("what follows a write").Len() != 1 {
		t.Errorf("a refused signal was not logged: %v", logs.All())
	}
}
