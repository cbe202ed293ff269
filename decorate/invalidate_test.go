package decorate_test

import (
	"context"
	"slices"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestInvalidationRemovesWhatItNamesAndNoMore(t *testing.T) {
	covered := map[string][]arg{
		"entry":     {x},
		"match":     {x, sameMatch},
		"partition": {x, sameMatch, samePartition},
		"family":    {x, sameMatch, samePartition, sameFamily},
	}
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		for _, a := range covered["family"] {
			p.loads(a, v1)
		}
		for _, r := range e.reaches {
			p.invalidate(r.ref)
			for _, a := range covered["family"] {
				if slices.Contains(covered[r.name], a) {
					p.loads(a, v1)
				}
				p.hits(a, v1)
			}
		}
	})
}

func TestInvalidationReachesOtherProcesses(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		// The writer has not defined the family.
		reader, writer, v := e.start(), e.open(), v1
		reader.loads(x, v)
		for _, r := range e.reaches {
			v = !v
			e.source.become(v)
			writer.invalidate(r.ref)
			reader.hear(writer)
			reader.loads(x, v)
			reader.hits(x, v)
		}
	}, withRedis...)
}

func TestColdProcessLoadsWhatAnotherHasInvalidated(t *testing.T) {
	eachReach(t, func(_ *testing.T, e *env, ref keys.Ref) {
		first := e.start()
		first.loads(x, v1)
		e.source.become(v2)
		first.invalidate(ref)
		e.start().loads(x, v2)
	}, layered)
}

func TestInvalidationNeedNotAgreeOnThePlan(t *testing.T) {
	for _, p := range []plan{hashPlan, membershipPlan, enumPlan} {
		runIn(t, p.storage.String(), layered, p, func(_ *testing.T, e *env) {
			reader, writer := e.start(), e.open()
			for _, r := range slices.Concat(hashPlan.reaches, membershipPlan.reaches) {
				reader.loads(x, v1)
				writer.invalidate(r.ref)
				reader.hear(writer)
			}
		})
	}
}

func TestFamiliesWithSimilarNamesAreInvalidatedApart(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		names := []string{"x", "x-extra", "x:y", "x*", "?", "x:{y}"}
		families := map[string]*counted[string, string]{}
		for _, name := range names {
			families[name] = counting(t, define(p, keys.Exact[string, string](name)), identity)
			families[name].loads("y")
		}
		for _, name := range names {
			p.invalidate(keys.Exact[string, string](name).All())
			if p.backend != nil {
				succeed(t, p.backend.Drain(t.Context()))
				equal(t, "keys after the sweep", len(e.stored()), len(names)-1)
			}
			families[name].loads("y")
			for _, f := range families {
				f.hits("y")
			}
		}
	})
}

func TestAStarIsAnArgumentLikeAnyOther(t *testing.T) {
	type query struct{ Tenant, Name string }
	name := keys.Matchable[string]("Name")
	exact := keys.Exact[query, string]("exact")
	parted := keys.Partitioned[query, string]("parted", keys.Part[string]("Tenant"), name)
	eachLayering(t, func(t *testing.T, e *env) {
		p, star := e.open(), query{"*", "*"}
		for key, refs := range map[*decorate.Family[query, string]][]keys.Ref{
			define(p, exact):  {exact.Entry(star)},
			define(p, parted): {parted.Entry(star), parted.Partition("*"), parted.Matching("*", name.Is("*")), parted.Matching("a", name.Is("*"))},
		} {
			f := counting(t, key, func(q query) string { return q.Name })
			f.loads(star)
			f.loads(query{"a", "b"})
			p.invalidate(refs...)
			f.loads(star)
			f.hits(query{"a", "b"})
		}
	})
}

func TestMatchesCombineWithAnd(t *testing.T) {
	id := keys.Matchable[int64]("ID")
	key := keys.Indexed[arg, arg]("index", id, locale)
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := counting(t, define(p, key), identity)
		spared := []arg{sameMatch, samePartition, {Group: 1, ID: 11, Locale: "he"}, {Group: 1, ID: 1, Locale: "he-IL"}}
		for _, a := range append(spared, x, sameFamily) {
			f.loads(a)
		}
		p.invalidate(key.Matching(locale.Is("he"), id.Is(1)))
		f.loads(x)
		f.loads(sameFamily)
		for _, a := range spared {
			equal(t, "a spared entry", f.hits(a), a)
		}
		p.invalidate(key.Partition())
		f.loads(sameMatch)
	})
}

func TestInvalidateAllClearsEveryDefinedFamilyAndNoOther(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, neighbour := e.start(), e.open()
		second := counting(t, define(p, keys.Exact[int, int]("second")), identity)
		foreign := counting(t, define(neighbour, keys.Exact[int, int]("foreign")), identity)
		p.loads(x, v1)
		second.loads(1)
		foreign.loads(1)
		succeed(t, p.InvalidateAll(t.Context()))
		neighbour.hear(p)
		p.loads(x, v1)
		second.loads(1)
		foreign.hits(1)
	})
}

func TestBadRefIsAnErrorAndDoesNotStopTheOthers(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		for says, bad := range map[string]keys.Ref{
			"zero Ref": {},
			"no part":  hashKey.Matching(1),
			`"ID"`:     hashKey.Matching(1, keys.Matchable[int64]("ID").Is(1)),
			"twice":    hashKey.Matching(1, locale.Is("he"), locale.Is("en")),
			"Missing":  keys.Partitioned[arg, int]("bad", keys.Part[int]("Missing")).All(),
		} {
			p.loads(x, v1)
			failSaying(t, p.Invalidate(t.Context(), bad, e.entry(x)), says)
			p.lacks(x)
		}
		succeed(t, p.Invalidate(t.Context()))
	})
}

func TestLoaderMayInvalidateItsOwnEntry(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		got, err := p.items.Get(t.Context(), x, func(ctx context.Context, a arg) (version, error) {
			return v1, p.Invalidate(ctx, e.entry(a))
		})
		succeed(t, err)
		equal(t, "the result", got, v1)
		p.lacks(x)
	})
}

func TestDeletingAKeyByHandEvictsItEverywhere(t *testing.T) {
	namings := map[string]decorate.Option{"item:{1:1:he}": decorate.WithNamingStrategy(nil), "item/1:1:he": decorate.WithNamingStrategy(slashes)}
	for name, naming := range namings {
		runIn(t, name, layered, stringPlan, func(t *testing.T, e *env) {
			filler, reader, setter := e.start(naming), e.start(naming), e.start(naming)
			vanishes := func(holders ...*process) {
				t.Helper()
				e.byHand("DEL", name)
				for _, p := range holders {
					p.eventuallyLacks(x)
				}
			}
			filler.loads(x, v1)
			reader.hits(x, v1)
			vanishes(filler, reader)
			setter.set(x, v2)
			vanishes(setter)
		})
	}
}

func TestDeletingAKeyByHandStopsALoadFromFillingIt(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		old, gate := p.beginLoad(x)
		e.source.become(v2)
		e.byHand("DEL", e.storedAs)
		gate.open()
		old.returns(v1)
		p.loads(x, v2)
	}, withRedis...)
}
