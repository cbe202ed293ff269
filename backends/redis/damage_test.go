package redis_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/planner"
)

func TestDeletingAnExactEntryByHandIsHeard(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	filler, reader := view(t, connect(t, s.URL()), planner.String), view(t, connect(t, s.URL()), planner.String)
	e := filler.Entry(1)
	for range 3 { // tracking is one-shot
		filler.Store(e, filler.Value("x"))
		reader.Hit(e, filler.Value("x"))
		filler.Peer.Forget()
		reader.Peer.Forget()
		do(t, s, "DEL", keyOf(filler, e))
		filler.Peer.AwaitChanged(t, keyOf(filler, e))
		reader.Peer.AwaitChanged(t, keyOf(filler, e))
	}
}

func TestNeitherOwnWritesNorANeighboursFillAreChanges(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	a, b := connect(t, s.URL()), connect(t, s.URL())
	for _, storage := range peer.Storages() {
		mine, theirs := view(t, a, storage), view(t, b, storage)
		mine.Store(mine.Entry(1), mine.Value("false"))
		mine.Invalidate(mine.Scope(backends.OneEntry, mine.Entry(1)))
		mine.Store(mine.Entry(1), mine.Value("true"))
		theirs.Hit(mine.Entry(1), mine.Value("true"))
		theirs.Store(mine.Entry(2), mine.Value("true"))
		mine.Hit(mine.Entry(1), mine.Value("true"))
	}
	v := view(t, a, planner.String)
	v.Store(v.Entry(3), v.Value("x"))
	marker := keyOf(v, v.Entry(3))
	do(t, s, "DEL", marker)
	a.AwaitChanged(t, marker)
	if changed := a.Heard().Changed; len(changed) != 1 {
		t.Errorf("changed: %q", changed)
	}
}

// spoilers each replace a key with something else.
func spoilers(key string) map[string][]string {
	return map[string][]string{
		"eviction":       {"DEL", key},
		"an empty text":  {"SET", key, ""},
		"a text":         {"SET", key, "garbage"},
		"a near record":  {"SET", key, "\x01" + strings.Repeat("\xff", 60)},
		"a bad state":    {"SET", key, "\x01?" + strings.Repeat("\x00", 60)},
		"a list":         {"RPUSH", key, "x"},
		"a foreign hash": {"HSET", key, "1", "garbage", "~sets", "garbage", "other", "x"},
		"a sorted set":   {"ZADD", key, "1", "1"},
	}
}

func TestLosingOrSpoilingAnyKeyCostsOnlyMisses(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, v := range views(t, connect(t, s.URL())) {
		e, old, fresh := v.Entry(1), v.Value("true"), v.Value("false")
		targets := []string{keyOf(v, e), generationOf(v)}
		if old.Label != "" {
			targets = append(targets, setOf(v, e, "true"))
		}
		for _, key := range targets {
			for name, spoil := range spoilers(key) {
				t.Run(key+"/"+name, func(t *testing.T) {
					v.T = t
					damage := func() {
						do(t, s, "DEL", key)
						do(t, s, spoil...)
					}
					v.Store(e, old)
					damage()
					v.Miss(e)
					v.Store(e, old)
					v.Hit(e, old)
					for _, reach := range v.Reaches() {
						damage()
						v.Invalidate(v.Scope(reach, e))
						v.Store(e, old)
					}
					token := v.Read(e, backends.Seize, backends.Granted).Token
					damage()
					v.Change(backends.Update{Entry: e, Token: token, Value: fresh})
					v.Invalidate(v.Scope(backends.WholeFamily, e))
					damage()
					if err := v.Peer.Drain(t.Context()); err != nil {
						t.Error(err)
					}
					v.Miss(e)
				})
			}
		}
	}
}

func TestEvictingAGenerationOrAHashRevivesNothing(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, v := range views(t, connect(t, s.URL())) {
		e := v.Entry(1)
		for _, key := range []string{generationOf(v), keyOf(v, e)} {
			v.Store(e, v.Value("true"))
			do(t, s, "DEL", key)
			v.Invalidate(v.Scope(backends.OneEntry, e))
			v.Store(v.Entry(2), v.Value("true"))
			v.Miss(e)

			token := v.Lease(e)
			do(t, s, "DEL", key)
			v.Refuse(backends.Fill, e, token, v.Value("true"))
			v.Miss(e)
			v.Invalidate(v.Scope(backends.WholeFamily, e))
		}
	}
}

func TestGarbageIsReportedAndReplaced(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	for _, v := range views(t, connect(t, s.URL())) {
		e := v.Entry(1)
		spoils := [][]string{{"SET", keyOf(v, e), "garbage"}, {"SET", keyOf(v, e), ""}}
		if e.Member != "" {
			spoils = append(spoils, []string{"HSET", keyOf(v, e), e.Member, "garbage"})
		}
		for _, spoil := range spoils {
			do(t, s, spoil...)
			peeked, loaded := v.Read(e, backends.Peek, backends.NoLease), v.Read(e, backends.Load, backends.Granted)
			if !peeked.Corrupt || !loaded.Corrupt || peeked.Found || loaded.Found {
				t.Errorf("%v: got %+v and %+v", spoil, peeked, loaded)
			}
			v.Apply(backends.Fill, e, loaded.Token, v.Data("x"))
			v.Hit(e, v.Data("x"))
		}
	}
}

func TestASpoiltBacklogStopsNoSweep(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := view(t, connect(t, s.URL()), planner.String)
	v.Store(v.Entry(1), v.Value("x"))
	do(t, s, "SET", "app:~1:sweep", "garbage")
	v.Invalidate(v.Scope(backends.WholeFamily, v.Entry(1)))
	peer.Await(t, "only the generation is left", func() bool { return slices.Equal(keysOn(t, s, "*"), []string{generationOf(v)}) })
}

func TestFlushedScriptsCostNothing(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	other := connect(t, s.URL())
	for _, v := range views(t, connect(t, s.URL())) {
		e := v.Entry(1)
		for _, reach := range v.Reaches() {
			do(t, s, "SCRIPT", "FLUSH")
			token := v.Lease(e)
			do(t, s, "SCRIPT", "FLUSH")
			v.Apply(backends.Fill, e, token, v.Value("true"))
			v.Hit(e, v.Value("true"))
			do(t, s, "SCRIPT", "FLUSH")
			v.Invalidate(v.Scope(reach, e))
			other.AwaitInvalidated(t, v.Scope(reach, e))
		}
	}
}

// A generation that was set twice could replace one that another process had set in between.
func TestOnlyTheLostScriptAndItsSignalsAreSentAgain(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	v := views(t, connect(t, s.URL()))[1]
	all, partition := v.Scope(backends.WholeFamily, v.Entry(1)), v.Scope(backends.Partition, v.Entry(1))
	do(t, s, "SCRIPT", "FLUSH")
	v.Invalidate(all)
	if err := v.Peer.Drain(t.Context()); err != nil {
		t.Fatal(err)
	}
	do(t, s, "CONFIG", "RESETSTAT")
	v.Invalidate(partition, all)
	stats, err := s.Do("INFO", "commandstats").ToString()
	if err != nil || !strings.Contains(stats, "cmdstat_eval:calls=1,") || !strings.Contains(stats, "cmdstat_del:calls=4,") {
		t.Errorf("want one script sent with its source, and each of two signals twice, got %v:\n%s", err, stats)
	}
}

func TestAnEmptiedServerIsALossOfTheLinkAndOfEveryToken(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t)
	a, b := connect(t, s.URL()), connect(t, s.URL())
	for _, empty := range []func(){func() { do(t, s, "FLUSHALL") }, func() { do(t, s, "FLUSHDB") }, s.Restart} {
		var tokens []backends.Token
		for _, v := range views(t, a) {
			v.Store(v.Entry(1), v.Value("true"))
			tokens = append(tokens, v.Lease(v.Entry(2)))
		}
		heardA, heardB := a.Heard(), b.Heard()
		empty()
		awaitLoss(t, a, heardA)
		awaitLoss(t, b, heardB)
		a.AwaitConnected(t)
		b.AwaitConnected(t)
		b.Forget()
		for i, v := range views(t, a) {
			v.Miss(v.Entry(1))
			v.Refuse(backends.Fill, v.Entry(2), tokens[i], v.Value("true"))
		}
		exercise(t, a)
		b.AwaitInvalidated(t, backends.Scope{Family: "enum"})
	}
}

func TestOutOfMemoryStopsNeitherHitsNorInvalidation(t *testing.T) {
	t.Parallel()
	s := redistest.Start(t, "--maxmemory-policy", "noeviction")
	other := connect(t, s.URL())
	for _, v := range views(t, connect(t, s.URL())) {
		e := v.Entry(1)
		for _, reach := range v.Reaches() {
			do(t, s, "CONFIG", "SET", "maxmemory", "0")
			v.Store(e, v.Value("true"))
			do(t, s, "CONFIG", "SET", "maxmemory", "1")
			v.Hit(e, v.Value("true"))
			if r := v.Try(v.EntryIn(2, 1), backends.Load); r.Found || r.Err != nil && !errors.Is(r.Err, backends.ErrRefused) {
				t.Errorf("a miss gave %+v", r)
			}
			v.Invalidate(v.Scope(reach, e))
			v.Miss(e)
			other.AwaitInvalidated(t, v.Scope(reach, e))
		}
		if err := v.Peer.Drain(t.Context()); err != nil {
			t.Error(err)
		}
	}
}

func TestAReplicaIsNotRead(t *testing.T) {
	t.Parallel()
	s, master := redistest.Start(t), redistest.Start(t)
	master.Stop() // so that the replica keeps what the master could have invalidated
	v := view(t, connect(t, s.URL()), planner.Hash)
	e, before := v.Entry(1), v.Peer.Heard()
	v.Store(e, v.Value("x"))

	follow(t, s, master)
	if invalidate(v, backends.OneEntry, e) == nil {
		t.Error("Invalidate succeeded on a replica")
	}
	awaitLoss(t, v.Peer, before)
	if r := v.Try(e, backends.Load); r.Err == nil {
		t.Errorf("a replica answered: %+v", r)
	}
	dials := func() string { return statistic(t, s, "total_connections_received") }
	first := dials()
	peer.Await(t, "the name is dialled again, in case it leads to a new master", func() bool { return dials() != first })

	do(t, s, "REPLICAOF", "NO", "ONE")
	v.Peer.AwaitConnected(t)
	exercise(t, v.Peer)
}

func follow(t *testing.T, replica, master *redistest.Server) {
	t.Helper()
	host, port, _ := strings.Cut(master.Addr(), ":")
	do(t, replica, "REPLICAOF", host, port)
}

// statistic returns a field of INFO.
func statistic(t *testing.T, s *redistest.Server, name string) string {
	t.Helper()
	_, rest, _ := strings.Cut(do(t, s, "INFO", "everything"), "\n"+name+":")
	value, _, _ := strings.Cut(rest, "\r")
	return value
}
