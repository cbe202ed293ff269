package redis_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// calls returns how often the server has run a command, also from a script.
func calls(t *testing.T, s *redistest.Server, command string) int {
	t.Helper()
	count, _, _ := strings.Cut(strings.TrimPrefix(statistic(t, s, "cmdstat_"+command), "calls="), ",")
	n, _ := strconv.Atoi(count)
	return n
}

// hookedContext runs its hook whenever it is asked for its error, as the backend does before each round trip.
type hookedContext struct {
	context.Context
	hook func()
}

func (c hookedContext) Err() error {
	c.hook()
	return c.Context.Err()
}

// betweenSteps returns a context that runs fn once, before the first round trip at which ready is true.
func betweenSteps(t *testing.T, ready func() bool, fn func()) context.Context {
	var mu sync.Mutex
	ran := false
	return hookedContext{context.Background(), func() {
		mu.Lock()
		defer mu.Unlock()
		if !ran && t.Context().Err() == nil && ready() {
			ran = true
			fn()
		}
	}}
}

// limited returns the URL of a user who may run everything but the command, and checks that it is denied nothing.
func limited(t *testing.T, s *redistest.Server, command string) string {
	do(t, s, "ACL", "SETUSER", "no"+command, "on", ">hunter2", "~*", "&*", "+@all", "-"+command)
	t.Cleanup(func() {
		if denied := do(t, s, "ACL", "LOG"); denied != "[]" {
			t.Errorf("denied: %s", denied)
		}
	})
	return strings.Replace(s.URL(), "//", "//no"+command+":hunter2@", 1)
}

func TestAMatchRemovesItsValuesAndLeasesAndNoOthers(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	urls := []string{s.URL(), limited(t, s, "hscan"), limited(t, s, "info")}
	for i, naming := range []keys.Naming{{}, {Null: "nil"}, untagged()} {
		for j, size := range []int{60, 2200} {
			naming.Namespace = fmt.Sprint("n", i, j)
			var v peer.View
			for _, url := range urls {
				v = view(t, peer.Connect(t, open(t, url, patient()), backends.Host{Naming: naming}), planner.Hash)
				entry := func(n int) backends.Entry {
					return backends.Entry{Key: "1", Member: fmt.Sprintf("%d:%s:%d", n, []string{"nil", "<null>", "ab", "abc", "a"}[n%5], n%3)}
				}
				var scopes []backends.Scope
				for _, match := range [][]backends.Condition{{{Position: 1, Text: "<null>"}}, {{Position: 2, Text: "0"}, {Position: 1, Text: "ab"}}, {{Text: "4"}}, {{Position: 7, Text: "0"}}} {
					scopes = append(scopes, backends.Scope{Family: v.Family.Name, Reach: backends.Matching, Entry: backends.Entry{Key: "1"}, Match: match})
				}
				covered := func(n int) bool {
					return slices.ContainsFunc(scopes, func(s backends.Scope) bool { return s.Covers(entry(n)) })
				}
				// The later turns only store again what the first has removed.
				var missing []int
				for n := range size {
					if url == urls[0] || covered(n) {
						missing = append(missing, n)
					}
				}
				storeAll(v, len(missing), func(n int) backends.Entry { return entry(missing[n]) }, v.Data("x"))
				leased := entry(5*size + 1)
				token := v.Lease(leased)

				v.Invalidate(scopes...)
				v.Refuse(backends.Fill, leased, token, v.Data("x"))
				fields, _ := s.Do("HKEYS", naming.Partition(v.Family.Name, "1")).AsStrSlice()
				want := []string{"~gen"}
				for n := range size {
					if !covered(n) {
						want = append(want, naming.Member(v.Family.Name, "1", entry(n).Member))
					}
				}
				if !slices.Equal(slices.Sorted(slices.Values(fields)), slices.Sorted(slices.Values(want))) {
					t.Errorf("naming %d, %d entries, %s: %d fields are left, want %d", i, size, url, len(fields), len(want))
				}
			}
		}
	}
}

func TestManyMatchesShareAPassInSmallSteps(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	other, v := connect(t, s.URL()), view(t, connect(t, s.URL()), planner.Hash)
	const size = 6000
	for _, c := range []struct{ matches, every int }{{1, 1}, {256, 256}, {600, 600}, {600, 2}} {
		fillPartition(v, s, v.Entry(0), size)
		var scopes []backends.Scope
		for n := range c.matches {
			scopes = append(scopes, v.Scope(backends.Matching, v.Entry(n)))
			if n%c.every == c.every-1 {
				scopes = append(scopes, v.Scope(backends.Partition, v.EntryIn(2, n)))
			}
		}
		do(t, s, "CONFIG", "RESETSTAT")
		other.Forget()
		v.Invalidate(scopes...)
		other.AwaitInvalidated(t, v.Scope(backends.Matching, v.Entry(c.matches-1)))
		if left := do(t, s, "HLEN", keyOf(v, v.Entry(0))); left != strconv.Itoa(size-c.matches+1) {
			t.Errorf("%+v: %s fields are left", c, left)
		}
		if steps := calls(t, s, "hscan"); calls(t, s, "hkeys") > 0 || steps < size/2048 || steps > 80 {
			t.Errorf("%+v: %d steps", c, steps)
		}
	}
}

func TestOnlyAPartitionOfOverAQuarterMillionEntriesIsRemovedWhole(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.Hash)
	fillPartition(v, s, v.Entry(0), 250_000)
	v.Invalidate(v.Scope(backends.Matching, v.Entry(1)))
	if left := do(t, s, "HLEN", keyOf(v, v.Entry(0))); left != "250000" {
		t.Errorf("%s fields are left", left)
	}
	v.Store(v.Entry(-1), v.Data("x"))
	v.Store(v.Entry(-2), v.Data("x"))
	v.Invalidate(v.Scope(backends.Matching, v.Entry(2)))
	v.Miss(v.Entry(0))
}

func TestLargeRecordsAreNotReadByAScript(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, peer.Connect(t, open(t, s.URL(), patient()), backends.Host{Naming: untagged()}), planner.Hash)
	large := v.Data(strings.Repeat("x", 600<<10))
	for n := range 6 {
		v.Store(v.Entry(n), large)
	}
	commands := commandsDuring(t, s, func() { v.Invalidate(v.Scope(backends.Matching, v.Entry(3))) })
	// A script is listed after its commands.
	script := commands[:slices.IndexFunc(commands, func(c []string) bool { return c[0] == "EVALSHA" })]
	if slices.ContainsFunc(script, func(c []string) bool {
		return c[0] == "HGET" && strings.HasPrefix(c[2], "m/") && len(c[2]) == len("m/3")
	}) {
		t.Error("a script read a large record")
	}
	v.Miss(v.Entry(3))
	v.Hit(v.Entry(2), large)
}

func TestAScanReadsTheMembersThatAStrategyHides(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, peer.Connect(t, open(t, s.URL(), patient()), backends.Host{Naming: untagged()}), planner.Hash)
	storeAll(v, 3, v.Entry, v.Data("x"))
	key := untagged().Partition(v.Family.Name, "1")
	do(t, s, "EVAL", "for n = 1, 50000 do redis.call('HSET', KEYS[1], 'other' .. n, '') end return 1", "1", key)
	do(t, s, "CONFIG", "RESETSTAT")
	v.Invalidate(v.Scope(backends.Matching, v.Entry(1)))
	v.Miss(v.Entry(1))
	v.Hit(v.Entry(2), v.Data("x"))
	if calls(t, s, "hkeys") > 0 {
		t.Error("it listed the whole partition at once")
	}
}

func TestASearchThatTimesOutIsNotTriedAgain(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	proxy := redistest.NewProxy(t, s.Addr())
	v := view(t, peer.Connect(t, open(t, proxy.URL(), redis.CommandTimeout(2*time.Second)), app()), planner.Hash)
	fillPartition(v, s, v.Entry(0), 2500)
	scopes := []backends.Scope{v.Scope(backends.Matching, v.Entry(1))}
	if v.Peer.Invalidate(betweenSteps(t, func() bool { return calls(t, s, "hscan") > 0 }, proxy.Silence), scopes) == nil {
		t.Fatal("a silent server answered")
	}
	proxy.Restore()
	peer.Await(t, "the replay succeeds", func() bool { return v.Peer.Invalidate(t.Context(), scopes) == nil })
	v.Miss(v.Entry(0))
}

func TestASearchSurvivesItsPartitionMovingOrItsCallerLeaving(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 0)
	masters := cluster.Masters()
	v := view(t, connect(t, cluster.URL()), planner.Hash)
	key := keyOf(v, v.Entry(0))
	from := masters[ownerOf(t, masters, key)]
	const size = 5000
	var scopes []backends.Scope
	for n := range 300 {
		scopes = append(scopes, v.Scope(backends.Matching, v.Entry(n)))
	}
	check := func(ctx context.Context) {
		t.Helper()
		if err := v.Peer.Invalidate(ctx, scopes); err != nil {
			t.Fatal(err)
		}
		for _, s := range scopes {
			v.Miss(backends.Entry{Key: s.Key, Member: s.Match[0].Text})
		}
	}
	halfway := func() bool { return calls(t, from, "hscan") > 2 }

	fillPartition(v, from, v.Entry(0), size)
	do(t, from, "CONFIG", "RESETSTAT")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	leaving := betweenSteps(t, halfway, cancel).(hookedContext)
	leaving.Context = ctx
	if v.Peer.Invalidate(leaving, scopes) == nil {
		t.Error("half a search succeeded")
	}
	check(t.Context())
	v.Hit(v.Entry(size-1), v.Data("x"))

	fillPartition(v, from, v.Entry(0), size)
	do(t, from, "CONFIG", "RESETSTAT")
	check(betweenSteps(t, halfway, func() { startMigration(t, masters, key).finish() }))
}
