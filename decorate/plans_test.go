package decorate_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

func TestEachPlanIsStoredAsItSays(t *testing.T) {
	// A partition of sets has a hash that lists them.
	want := map[planner.Storage]string{
		planner.String: "string string", planner.Hash: "hash", planner.Membership: "hash set set", planner.Enum: "hash set set",
	}
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		equal(t, "the storage", storageOf(t, e.key), e.storage)
		p.loads(x, v1)
		e.source.become(v2)
		p.loads(sameMatch, v2)
		var types []string
		for _, name := range e.stored() {
			kind, err := e.server.Do("TYPE", e.namespace+":"+name).ToString()
			succeed(t, err)
			types = append(types, kind)
		}
		slices.Sort(types)
		equal(t, "the keys' types", strings.Join(types, " "), want[e.storage])
	}, redisOnly)
}

func TestFalseIsAHit(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.loads(x, true)
		e.source.become(false)
		p.loads(sameMatch, false)
		p.hits(sameMatch, false)
		p.hits(x, true)
		p.lacks(samePartition)
	})
}

func TestTrueOnlyMembershipDoesNotStoreFalse(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		p.items = define(p, keys.AsTrueMembership(setsKey))
		p.loads(x, true)
		e.source.become(false)
		p.hits(x, true)
		p.set(x, false)
		p.loads(x, false)
		p.loads(x, false)
		equal(t, "warnings", e.warnings(), "")
	})
}

type colour string

func (colour) Values() []colour { return []colour{"", "red", "dark red", "a:b"} }

func TestValueOutsideItsEnumIsReturnedButNotStored(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		key := keys.Partitioned[arg, colour]("colour", group)
		f := counting(t, define(e.open(), key), func(a arg) colour { return colour(a.Locale) })
		equal(t, "the storage", storageOf(t, key), planner.Enum)
		for _, c := range colour("").Values() {
			f.loads(arg{Locale: string(c)})
		}
		for _, c := range colour("").Values() {
			equal(t, "a listed value", f.hits(arg{Locale: string(c)}), c)
		}
		for range 2 {
			equal(t, "another value", f.loads(arg{Locale: "mauve"}), "mauve")
		}
		failSaying(t, f.Set(t.Context(), arg{Locale: "red"}, "mauve"), "invalidated and not set")
		f.loads(arg{Locale: "red"})
	})
}

func TestValueThatADeployTookOutOfTheEnumIsAMiss(t *testing.T) {
	e := newEnv(t, redisOnly, enumPlan)
	key := keys.Partitioned[arg, int]("level", group)
	counting(t, define(e.open(), keys.AsEnum(key, 1, 2, 3)), func(arg) int { return 3 }).loads(x)
	narrower := counting(t, define(e.open(), keys.AsEnum(key, 1, 2)), func(arg) int { return 2 })
	equal(t, "the result", narrower.loads(x), 2)
	equal(t, "the result", narrower.hits(x), 2)
}

func TestIntegerMembersStayIntegers(t *testing.T) {
	type like struct{ Group, Song int64 }
	e := newEnv(t, redisOnly, membershipPlan)
	f := counting(t, define(e.open(), keys.Partitioned[like, bool]("likes", group)), func(like) bool { return true })
	for song := range int64(20) {
		f.loads(like{1, song - 10})
	}
	encoding, err := e.server.Do("OBJECT", "ENCODING", e.namespace+":"+e.stored()[1]).ToString()
	succeed(t, err)
	equal(t, "the set's encoding", encoding, "intset")
}

func storageOf[R any](t *testing.T, key keys.Key[arg, R]) planner.Storage {
	t.Helper()
	plan, err := planner.For(key)
	succeed(t, err)
	return plan.Storage()
}
