package decorate_test

import (
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// Two versions of a result type, between which a field was renamed.
type (
	oldTrack struct{ Title, Artist string }
	newTrack struct{ Name, Artist string }
)

// deployment is two processes, each with its own version of the family "item".
type deployment struct {
	oldProcess, newProcess *process
	old                    *counted[arg, oldTrack]
	renamed                *counted[arg, newTrack]
}

func eachDeployment(t *testing.T, test func(*testing.T, *env, deployment)) {
	t.Helper()
	for _, l := range withRedis {
		for _, p := range []plan{stringPlan, hashPlan} {
			runIn(t, string(l)+"/"+p.storage.String(), l, p, func(t *testing.T, e *env) {
				d := deployment{oldProcess: e.open(), newProcess: e.open()}
				d.old = counting(t, define(d.oldProcess, itemKey[oldTrack](p)), func(arg) oldTrack { return oldTrack{"old", "a"} })
				d.renamed = counting(t, define(d.newProcess, itemKey[newTrack](p)), func(arg) newTrack { return newTrack{"new", "a"} })
				test(t, e, d)
			})
		}
	}
}

func itemKey[R any](p plan) keys.Key[arg, R] {
	if p.storage == planner.String {
		return keys.Exact[arg, R]("item")
	}
	return keys.Partitioned[arg, R]("item", group, locale)
}

func TestTwoVersionsNeitherReadNorKeepOverwritingEachOther(t *testing.T) {
	eachDeployment(t, func(t *testing.T, e *env, d deployment) {
		d.newProcess.backend.deafen()
		d.old.loads(x)
		again := d.renamed.loads
		if e.layering == layered {
			again = d.renamed.hits // it keeps its own in memory
		}
		equal(t, "the new version", d.renamed.loads(x), newTrack{"new", "a"})
		for range 3 {
			equal(t, "the new version", again(x), newTrack{"new", "a"})
			equal(t, "the old version", d.old.hits(x), oldTrack{"old", "a"})
		}
		equal(t, "fills by the new version", d.newProcess.backend.updates(backends.Fill), 0)
		equal(t, "warnings", e.warnings(), "")
	})
}

func TestNewVersionTakesAnEntryOverOnceTheOldValueHasAged(t *testing.T) {
	eachDeployment(t, func(t *testing.T, e *env, d deployment) {
		d.old.loads(x)
		e.clock.advance(time.Minute)
		d.renamed.loads(x)
		cold := counting(t, define(e.open(), itemKey[newTrack](e.plan)), d.renamed.fn)
		equal(t, "the result in a cold process", cold.hits(x), newTrack{"new", "a"})
	})
}

func TestTwoVersionsSeeEachOthersInvalidationsAndSets(t *testing.T) {
	eachDeployment(t, func(t *testing.T, e *env, d deployment) {
		for _, r := range e.reaches {
			for _, pair := range [][2]*process{{d.oldProcess, d.newProcess}, {d.newProcess, d.oldProcess}} {
				d.old.loads(x)
				d.renamed.loads(x)
				pair[0].invalidate(r.ref)
				pair[1].hear(pair[0])
			}
		}
		d.old.loads(x)
		succeed(t, d.renamed.Set(t.Context(), x, newTrack{Name: "set"}))
		d.oldProcess.hear(d.newProcess)
		d.old.loads(x)
		equal(t, "what was set", d.renamed.hits(x).Name, "set")
	})
}

func TestProcessesThatDisagreeOnThePlanSeeEachOthersSets(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		sets, hash := e.open(), e.open()
		sets.items, hash.items = define(sets, setsKey), define(hash, keys.AsHash(setsKey))
		for _, pair := range [][2]*process{{sets, hash}, {hash, sets}} {
			reader, writer := pair[0], pair[1]
			e.source.become(v1)
			reader.set(x, v1)
			e.source.become(v2)
			writer.set(x, v2)
			reader.hear(writer)
			reader.gets(x, v2)
			writer.gets(x, v2)
		}
	}, withRedis...)
}

func TestValueOfAnotherCodecIsAMiss(t *testing.T) {
	e := newEnv(t, redisOnly, stringPlan)
	counting(t, define(e.open(), intKey, decorate.JSON()), identity).loads(7) // "7" is also the msgpack of 55
	equal(t, "the result", counting(t, define(e.open(), intKey), identity).loads(7), 7)
}

func TestGarbageInRedisIsAMissAndALogLineAndIsReplaced(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		for _, garbage := range [][]string{{"SET", "garbage"}, {"SET", ""}, {"RPUSH", "a"}, {"HSET", "1:he", "garbage"}} {
			e.byHand("DEL", e.storedAs)
			e.byHand(garbage[0], e.storedAs, garbage[1:]...)
			p.lacks(x)
			e.logs.TakeAll()
			p.loads(x, v1)
			equal(t, "it is logged", strings.Contains(e.warnings(), "corrupt or foreign"), true)
			p.hits(x, v1)
		}
	}, redisOnly)
}

func TestDamagedValueIsNeverHalfRead(t *testing.T) {
	e := newEnv(t, redisOnly, stringPlan)
	want := oldTrack{"title", "artist"}
	f := counting(t, define(e.open(), keys.Exact[int, oldTrack]("track")), func(int) oldTrack { return want })
	f.loads(1)
	stored, err := e.server.Do("GET", e.namespace+":track:{1}").ToString()
	succeed(t, err)
	for _, damaged := range []string{stored[:len(stored)-3], stored[:len(stored)/2], stored + "x", strings.Replace(stored, "artist", "artisT", 1)} {
		e.byHand("SET", "track:{1}", damaged)
		equal(t, "the result", f.loads(1), want)
		equal(t, "the result", f.hits(1), want)
	}
	e.byHand("SET", "track:{2}", stored)
	f.loads(2)
}
