package redis_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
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

// commandsDuring returns the commands that the server runs during fn, in order, each with its first arguments.
func commandsDuring(t *testing.T, s *redistest.Server, fn func()) (commands [][]string) {
	t.Helper()
	do(t, s, "CONFIG", "SET", "slowlog-max-len", "100000", "slowlog-log-slower-than", "0")
	do(t, s, "SLOWLOG", "RESET")
	fn()
	do(t, s, "CONFIG", "SET", "slowlog-log-slower-than", "-1")
	entries, err := s.Do("SLOWLOG", "GET", "-1").ToArray()
	if err != nil {
		t.Fatal(err)
	}
	for _, entry := range slices.Backward(entries) {
		fields, _ := entry.ToArray()
		args, _ := fields[3].AsStrSlice()
		commands = append(commands, args)
	}
	return commands
}

// lastChange returns the index of the last command that deletes from the key or sets it, or -1.
func lastChange(commands [][]string, key string) int {
	for i, c := range slices.Backward(commands) {
		if slices.Contains([]string{"UNLINK", "HDEL", "SET"}, c[0]) && c[1] == key {
			return i
		}
	}
	return -1
}

// fillPartition stores e, and gives its partition the members 0 to count-1, with copies of e's record.
func fillPartition(v peer.View, s *redistest.Server, e backends.Entry, count int) {
	v.T.Helper()
	v.Store(e, v.Data("x"))
	const script = `local record = redis.call('HGET', KEYS[1], ARGV[1])
		for n = 0, ARGV[2] - 1 do redis.call('HSET', KEYS[1], n, record) end
		return 1`
	if err := s.Do("EVAL", script, "1", keyOf(v, e), e.Member, fmt.Sprint(count)).Error(); err != nil {
		v.T.Fatal(err)
	}
}

func TestScopesTakeEffectInOrderOnOneServer(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--repl-diskless-sync-delay", "0", "--maxmemory-policy", "noeviction")
	follow(t, redistest.Start(t), s)
	for replicas := range 2 {
		p := connect(t, s.URL(), redis.WaitForReplicas(replicas))
		exact, hash, sets := view(t, p, planner.String), view(t, p, planner.Hash), view(t, p, planner.Enum)
		peer.Await(t, "the replica confirms", func() bool { return invalidate(exact, backends.OneEntry, exact.Entry(0)) == nil })
		for _, trouble := range [][]string{{"PING"}, {"SCRIPT", "FLUSH"}, {"CONFIG", "SET", "maxmemory", "1"}} {
			large := hash.EntryIn(3, 1)
			fillPartition(hash, s, large, 2500)
			scopes := []backends.Scope{
				hash.Scope(backends.Partition, hash.Entry(1)), exact.Scope(backends.OneEntry, exact.Entry(1)),
				hash.Scope(backends.Matching, large), sets.Scope(backends.WholeFamily, sets.Entry(1)),
				exact.Scope(backends.OneEntry, exact.Entry(2)), hash.Scope(backends.OneEntry, hash.EntryIn(2, 1)),
			}
			names := []string{
				keyOf(hash, hash.Entry(1)), keyOf(exact, exact.Entry(1)), keyOf(hash, large), generationOf(sets),
				keyOf(exact, exact.Entry(2)), keyOf(hash, hash.EntryIn(2, 1)),
			}
			do(t, s, trouble...)
			commands := commandsDuring(t, s, func() { hash.Invalidate(scopes...) })
			do(t, s, "CONFIG", "SET", "maxmemory", "0")
			var order []int
			for _, name := range names {
				order = append(order, lastChange(commands, name))
			}
			if order[0] < 0 || !slices.IsSorted(order) {
				t.Errorf("with %d replicas, after %v: the removals were the commands %v", replicas, trouble, order)
			}
			generations := map[string]bool{}
			for _, c := range commands {
				if c[0] == "SET" && c[1] == generationOf(sets) {
					if generations[c[2]] {
						t.Errorf("after %v, a generation was set twice", trouble)
					}
					generations[c[2]] = true
				}
			}
			hash.Miss(large)
			hash.Invalidate(hash.Scope(backends.Partition, large))
		}
	}
}

func TestAMixedListIsNoChangeAndLeavesNothingTracked(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	p := connect(t, s.URL())
	exact := view(t, p, planner.String)
	for _, v := range views(t, p)[1:] {
		for _, reach := range v.Reaches()[:3] {
			exact.Store(exact.Entry(1), exact.Value("x"))
			v.Store(v.Entry(1), v.Value("true"))
			v.Store(v.Entry(2), v.Value("false"))
			v.Invalidate(v.Scope(reach, v.Entry(1)), exact.Scope(backends.OneEntry, exact.Entry(1)), v.Scope(reach, v.EntryIn(2, 1)))
			v.Invalidate(v.Scope(backends.Partition, v.Entry(1)))
		}
	}
	exact.Store(exact.Entry(2), exact.Value("x"))
	do(t, s, "DEL", keyOf(exact, exact.Entry(2)), generationOf(exact), "app:~1:watch:{string}")
	p.AwaitChanged(t, keyOf(exact, exact.Entry(2)))
	if changed := slices.DeleteFunc(p.Heard().Changed, func(name string) bool { return strings.Contains(name, ":~") }); len(changed) != 1 {
		t.Errorf("changed: %q", changed)
	}
	if tracked := statistic(t, s, "tracking_total_keys"); tracked != "0" && tracked != "1" { // the key that says whether the family is watched
		t.Errorf("Redis tracks %s keys", tracked)
	}
}

// entryOn returns an entry of v, in a partition from the given one on, whose key is on that master.
func entryOn(t *testing.T, masters []*redistest.Server, master int, v peer.View, partition int) backends.Entry {
	for ownerOf(t, masters, keyOf(v, v.EntryIn(partition, 1))) != master {
		partition++
	}
	return v.EntryIn(partition, 1)
}

func TestScopesTakeEffectInOrderOnACluster(t *testing.T) {
	t.Parallel()
	cluster := redistest.StartCluster(t, 1, "--cluster-node-timeout", "120000")
	masters := cluster.Masters()
	// held checks that the inner entry's removal, which the master holds up, comes before the outer entry's.
	held := func(master, outerMaster *redistest.Server, inner, outer peer.View, in, out backends.Entry) {
		t.Helper()
		do(t, master, "CLIENT", "PAUSE", "60000", "WRITE")
		done := make(chan error)
		go func() {
			done <- inner.Peer.Invalidate(t.Context(), []backends.Scope{inner.Scope(backends.OneEntry, in), outer.Scope(backends.OneEntry, out)})
		}()
		peer.Await(t, "the removal is held up", func() bool { return statistic(t, master, "blocked_clients") != "0" })
		_ = outerMaster.Do("SET", keyOf(outer, out), "built from the old inner value")
		do(t, master, "CLIENT", "UNPAUSE")
		if err := <-done; err != nil {
			t.Fatal(err)
		}
		if do(t, outerMaster, "EXISTS", keyOf(outer, out)) != "0" {
			t.Error("the outer entry was not removed after the inner one")
		}
		inner.Miss(in)
	}
	for replicas := range 2 {
		p := connect(t, cluster.URL(), redis.WaitForReplicas(replicas))
		inner, outer := view(t, p, planner.Hash), view(t, p, planner.String)
		in := entryOn(t, masters, 0, inner, 100*replicas)
		inner.Store(in, inner.Value("x"))
		held(masters[0], masters[1], inner, outer, in, entryOn(t, masters, 1, outer, 1000))

		inner.Store(in, inner.Value("x"))
		m := startMigration(t, masters, keyOf(inner, in))
		m.move(keyOf(inner, in))
		held(m.to, masters[0], inner, outer, in, entryOn(t, masters, 0, outer, 1000))
		m.finish()
	}

	// With a master silent, the others get their scopes, and it gets one batch.
	v := view(t, peer.Connect(t, open(t, cluster.URL(), redis.CommandTimeout(2*time.Second)), app()), planner.String)
	hash := view(t, v.Peer, planner.Hash)
	silent, healthy := v.Scope(backends.OneEntry, entryOn(t, masters, 2, v, 2000)), hash.Scope(backends.Partition, entryOn(t, masters, 1, hash, 2000))
	do(t, masters[2], "CONFIG", "RESETSTAT")
	masters[2].Freeze()
	err := v.Peer.Invalidate(t.Context(), slices.Repeat([]backends.Scope{silent, healthy}, 3))
	masters[2].Thaw()
	if partial, ok := errors.AsType[*backends.PartialError](err); !ok || !slices.Equal(partial.Failed, slices.Repeat([]bool{true, false}, 3)) {
		t.Errorf("got %#v", err)
	}
	if sent := calls(t, masters[2], "unlink"); sent > 1 {
		t.Errorf("the silent master was sent %d removals", sent)
	}
}

func TestALongListReportsHowFarItCame(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	proxy := redistest.NewProxy(t, s.Addr())
	v := view(t, peer.Connect(t, open(t, proxy.URL(), redis.CommandTimeout(2*time.Second)), app()), planner.String)
	scopes := make([]backends.Scope, 1000)
	for n := range scopes {
		scopes[n] = v.Scope(backends.OneEntry, v.Entry(n))
	}
	// done invalidates, and has something go wrong after the first batch. It returns how many scopes succeeded,
	// or -1 if the link was down from the start.
	done := func(fault func()) int {
		do(t, s, "CONFIG", "RESETSTAT")
		err := v.Peer.Invalidate(betweenSteps(t, func() bool { return calls(t, s, "unlink") > 0 }, fault), scopes)
		partial, ok := errors.AsType[*backends.PartialError](err)
		if err != nil && !ok {
			return -1
		}
		if !ok || slices.Contains(partial.Failed[slices.Index(partial.Failed, true):], false) {
			t.Fatalf("got %v", err)
		}
		return slices.Index(partial.Failed, true)
	}
	if n := done(proxy.Silence); n != 256 {
		t.Errorf("%d scopes succeeded", n)
	}
	proxy.Cut()
	n := -1
	peer.Await(t, "a batch succeeds", func() bool { // the backend may notice the cut only after Redis has answered again
		proxy.Restore()
		n = done(proxy.Cut)
		return n > 0
	})
	if n > 128 {
		t.Errorf("after a timeout, a batch has %d scopes", n)
	}
}

func TestLaggingReplicasHoldUpALongListOnce(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL(), redis.WaitForReplicas(1), redis.CommandTimeout(2*time.Second)), planner.String)
	v.Store(v.Entry(1), v.Value("x"))
	scopes := append(slices.Repeat([]backends.Scope{v.Scope(backends.OneEntry, v.Entry(0))}, 600), v.Scope(backends.OneEntry, v.Entry(1)))
	if err := v.Peer.Invalidate(t.Context(), scopes); !lagging(err) || errors.As(err, new(*backends.PartialError)) {
		t.Errorf("got %v", err)
	}
	v.Miss(v.Entry(1))
	if waits := calls(t, s, "wait"); waits != 1 {
		t.Errorf("it waited %d times", waits)
	}
}

func TestAFamilyThatCannotBeListedForItsSweepIsLogged(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	host, logs := logged()
	v := view(t, peer.Connect(t, open(t, s.URL(), patient()), host), planner.String)
	do(t, s, "ACL", "SETUSER", "default", "-hset")
	v.Invalidate(v.Scope(backends.WholeFamily, v.Entry(1)))
	if logs.FilterMessageSnippet("could not be listed").Len() != 1 {
		t.Errorf("logged: %v", logs.All())
	}
}

// readThrough returns e's value, which it loads and stores if there is none.
func readThrough(v peer.View, e backends.Entry, load func() string) string {
	r := v.Try(e, backends.Load)
	if r.Found {
		return string(r.Value.Data)
	}
	value := load()
	v.Change(backends.Update{Entry: e, Op: backends.Fill, Token: r.Token, Value: v.Data(value)})
	return value
}

// atEachStep returns a context with which an invalidation runs fn before each of its round trips.
func atEachStep(t *testing.T, fn func()) context.Context {
	var mu sync.Mutex
	return hookedContext{t.Context(), func() {
		mu.Lock()
		defer mu.Unlock()
		fn()
	}}
}

func TestAChainThroughOneOfManyMatchesKeepsItsOrder(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	writer, p := connect(t, s.URL()), connect(t, s.URL())
	inner, middle, outer := view(t, p, planner.String), view(t, p, planner.Hash), view(t, p, planner.String)
	outer.Family.Name = "outer"
	source := "old"
	readMiddle := func() string {
		return readThrough(middle, middle.Entry(100), func() string { return readThrough(inner, inner.Entry(100), func() string { return source }) })
	}
	readOuter := func() string { return readThrough(outer, outer.Entry(100), readMiddle) }
	readOuter()
	source = "new"
	var scopes []backends.Scope
	for row := range 200 {
		scopes = append(scopes, inner.Scope(backends.OneEntry, inner.Entry(row)),
			middle.Scope(backends.Matching, middle.Entry(row)), outer.Scope(backends.OneEntry, outer.Entry(row)))
	}
	if err := writer.Invalidate(atEachStep(t, func() { readMiddle(); readOuter() }), scopes); err != nil || readOuter() != "new" {
		t.Errorf("the outer value is %s, and the error %v", readOuter(), err)
	}
}

func TestEntriesOfALargePartitionAreNotRebuiltFromEachOtherDuringAMatch(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	writer, v := connect(t, s.URL()), view(t, connect(t, s.URL()), planner.Hash)
	fillPartition(v, s, v.Entry(0), 6000)
	const parents, children, pairs = 10_000, 20_000, 20
	source := "old"
	countOld := func() (old int) {
		for i := range pairs {
			parent := func() string { return readThrough(v, v.Entry(parents+i), func() string { return source }) }
			if readThrough(v, v.Entry(children+i), parent) == "old" {
				old++
			}
		}
		return old
	}
	countOld()
	source = "new"
	var scopes []backends.Scope
	for i := range 2 * pairs {
		scopes = append(scopes, v.Scope(backends.Matching, v.Entry([]int{parents, children}[i/pairs]+i%pairs)))
	}
	if err := writer.Invalidate(atEachStep(t, func() { countOld() }), scopes); err != nil || countOld() != 0 {
		t.Errorf("%d children are old, and the error is %v", countOld(), err)
	}
	v.Hit(v.Entry(children), v.Data("new"))
}
