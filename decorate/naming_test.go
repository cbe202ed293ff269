package decorate_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// slashes also reverses a member's parts, so that a match cannot be read off its name.
func slashes(family string, partition, entry []string) (key, member string) {
	if partition == nil {
		return family + "/" + strings.Join(entry, ":"), ""
	}
	entry = slices.Clone(entry)
	slices.Reverse(entry)
	return family + "/" + strings.Join(partition, ":"), strings.Join(entry, ":")
}

func TestStoredNamesAreReadable(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		e.start().loads(x, v1)
		equal(t, "the first key", e.stored()[0], e.storedAs)
	}, redisOnly)
}

func TestNamespacesShareNothing(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p, neighbour := e.start(), e.start(decorate.WithNamespace(e.namespace+"-other"))
		p.loads(x, v1)
		neighbour.loads(x, v1)
		p.invalidate(e.entry(x), e.all)
		neighbour.hits(x, v1)
	}, withRedis...)
}

func TestNamingStrategyAppliesToEveryPlan(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		reader, writer := e.start(decorate.WithNamingStrategy(slashes)), e.start(decorate.WithNamingStrategy(slashes))
		want := "item/1"
		if e.storage == planner.String {
			want = "item/1:1:he"
		}
		for _, r := range e.reaches {
			writer.loads(x, v1)
			reader.hits(x, v1)
			equal(t, "the first key", e.stored()[0], want)
			writer.invalidate(r.ref)
			reader.hear(writer)
			reader.lacks(x)
		}
	}, withRedis...)
}

func TestStrategyThatConfusesEntriesGivesNoWrongValue(t *testing.T) {
	same := func(string, []string, []string) (string, string) { return "same", "same" }
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open(decorate.WithNamingStrategy(same))
		f := counting(t, define(p, keys.Exact[int, int]("f")), identity)
		g := counting(t, define(p, keys.Exact[int, int]("g")), func(n int) int { return -n })
		equal(t, "f(1)", f.loads(1), 1)
		equal(t, "f(2)", f.loads(2), 2)
		equal(t, "g(2)", g.loads(2), -2)
	}, withRedis...)
}

func TestNullTextCanBeChosenAndStaysApartFromItsLookalike(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		key := keys.Exact[*string, bool]("name")
		p := e.open(decorate.WithNullText("nil"))
		f := counting(t, define(p, key), func(s *string) bool { return s == nil })
		f.loads(nil)
		equal(t, "the keys", strings.Join(e.stored(), " "), "name:{nil}")
		equal(t, "the text's result", f.loads(new("nil")), false)
		p.invalidate(key.Entry(new("nil")))
		equal(t, "nil's result", f.hits(nil), true)
	}, withRedis...)
}
