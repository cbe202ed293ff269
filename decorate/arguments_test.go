package decorate_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestArgumentsThatLookAlikeHaveSeparateEntries(t *testing.T) {
	type pair struct {
		A string
		B *string
	}
	long := strings.Repeat("x", 300)
	args := []pair{
		{"a:b", new("c")}, {"a", new("b:c")}, {"a|b", new("c")}, {"a", new("b|c")}, {"a%3Ab", new("c")},
		{"Bob", nil}, {"bob", nil}, {"bob", new("<null>")}, {"bob", new("")}, {"", new("bob")}, {"", nil},
		{"a}", new("{b")}, {"a", new("~gen")}, {"a", new("~sets")}, {"a", new("\x00\xff")},
		{long + "1", nil}, {long + "2", nil}, {"a", new(long + "1")}, {"a", new(long + "2")},
	}
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		for _, key := range []keys.Key[pair, int]{
			keys.Exact[pair, int]("exact"),
			keys.Partitioned[pair, int]("partitioned", keys.Part[string]("A")),
			keys.Indexed[pair, int]("indexed", keys.Matchable[string]("A")),
		} {
			next := 0
			f := counting(t, define(p, key), func(pair) int { next++; return next })
			for _, a := range args {
				f.loads(a)
			}
			for i, a := range args {
				if a.B != nil {
					a.B = new(*a.B) // pointers are followed
				}
				equal(t, fmt.Sprint("the result for argument ", i), f.hits(a), i+1)
			}
		}
	})
}

func TestFamiliesWithEqualArgumentsHaveSeparateEntries(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		double := counting(t, define(p, keys.Exact[int, int]("double")), func(n int) int { return 2 * n })
		square := counting(t, define(p, keys.Exact[int, int]("square")), func(n int) int { return n * n })
		double.loads(3)
		square.loads(3)
		equal(t, "double", double.hits(3), 6)
		equal(t, "square", square.hits(3), 9)
	})
}

func TestFunctionWithoutAnArgumentHasOneEntry(t *testing.T) {
	key := keys.Exact[struct{}, string]("settings")
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := counting(t, define(p, key), func(struct{}) string { return "on" })
		f.loads(struct{}{})
		equal(t, "the result", f.hits(struct{}{}), "on")
		p.invalidate(key.Entry(struct{}{}))
		f.loads(struct{}{})
	})
}

func TestArgumentThatIsOnlyItsPartitionHasOneEntryThere(t *testing.T) {
	type query struct{ Group int64 }
	key := keys.Partitioned[query, bool]("only", group)
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := counting(t, define(p, key), func(query) bool { return true })
		f.loads(query{2})
		for _, ref := range []keys.Ref{key.Entry(query{1}), key.Partition(1), key.Entry(query{1})} {
			f.loads(query{1})
			equal(t, "the result", f.hits(query{1}), true)
			p.invalidate(ref)
		}
		f.hits(query{2})
	})
}

func TestLoaderThatChangesItsArgumentStillFillsTheOriginalEntry(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f := counting(t, define(e.open(), keys.Exact[[]int, int]("first")), func(a []int) int {
			a[0]++
			return a[0] - 1
		})
		f.loads([]int{1})
		equal(t, "the result", f.hits([]int{1}), 1)
		f.loads([]int{2})
	})
}

func TestViaFilesEntriesUnderWhatItDerives(t *testing.T) {
	type tenantKey struct{}
	type query struct{ Tenant, Name string }
	inner := keys.Partitioned[query, string]("user", keys.Part[string]("Tenant"))
	key := keys.Via(inner, func(ctx context.Context, name string) (query, error) {
		tenant, ok := ctx.Value(tenantKey{}).(string)
		if !ok {
			return query{}, errSource
		}
		return query{tenant, strings.ToLower(name)}, nil
	})
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := counting(t, define(p, key), identity)
		get := func(tenant, name string) string {
			v, err := f.Get(context.WithValue(t.Context(), tenantKey{}, tenant), name, f.load)
			succeed(t, err)
			return v
		}
		equal(t, "the first call", get("a", "Bob"), "Bob")
		equal(t, "another spelling", get("a", "BOB"), "Bob")
		equal(t, "another tenant", get("b", "BOB"), "BOB")
		p.invalidate(inner.Partition("a"))
		equal(t, "the invalidated tenant", get("a", "bob"), "bob")
		equal(t, "the other tenant", get("b", "bob"), "BOB")

		_, err := f.Get(t.Context(), "Bob", f.load)
		failWith(t, err, errSource)
		_, _, err = f.Peek(t.Context(), "Bob")
		failWith(t, err, errSource)
		failWith(t, f.Set(t.Context(), "Bob", ""), errSource)
		equal(t, "loads", f.count.Load(), 3)
	})
}

func TestArgumentThatCannotBeKeyedFailsOnlyItsOwnCall(t *testing.T) {
	cycle := map[string]any{}
	cycle["self"] = cycle
	key := keys.Exact[any, int]("anything")
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := counting(t, define(p, key), func(any) int { return 1 })
		for _, a := range []any{func() {}, make(chan int), cycle} {
			_, err := f.Get(t.Context(), a, f.load)
			failSaying(t, err, `"anything"`)
			failSaying(t, p.Invalidate(t.Context(), key.Entry(a)), `"anything"`)
		}
		equal(t, "loads", f.count.Load(), 0)
		f.loads("fine")
		f.hits("fine")
	})
}

func TestSwappingArgumentFieldsInADeployGivesNoWrongValue(t *testing.T) {
	type before struct{ From, To int }
	type after struct{ To, From int }
	eachLayering(t, func(t *testing.T, e *env) {
		old := counting(t, define(e.open(), keys.Exact[before, int]("route")), func(r before) int { return r.To })
		swapped := counting(t, define(e.open(), keys.Exact[after, int]("route")), func(r after) int { return r.To })
		old.loads(before{From: 1, To: 2})
		equal(t, "the result", swapped.loads(after{To: 1, From: 2}), 1)
	}, withRedis...)
}

func TestRawKeysKeepTypesApartUnderOneName(t *testing.T) {
	key := keys.Raw[string]("raw")
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := counting(t, define(p, key), func(parts []any) string { return fmt.Sprintf("%T", parts[0]) })
		for _, ref := range []keys.Ref{key.Entry(42, "a"), key.All(), key.Entry("42", "a")} {
			f.loads([]any{42, "a"})
			equal(t, "the number's result", f.hits([]any{42, "a"}), "int")
			equal(t, "the text's result", f.loads([]any{"42", "a"}), "string")
			p.invalidate(ref)
		}
		f.loads([]any{"42", "a"})
	})
}

func TestRawRefsReachTheEntriesOfATypedKey(t *testing.T) {
	raw := keys.Raw[any]("number")
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f := counting(t, define(p, intKey), identity)
		f.loads(1)
		f.loads(2)
		p.invalidate(raw.Entry(1))
		f.loads(1)
		f.hits(2)
		p.invalidate(raw.All())
		f.loads(2)
	})
}

func TestRawRefDeletesAKeyWhoeverWroteIt(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	e.byHand("SET", "legacy/7:a", "text")
	e.byHand("RPUSH", "legacy/8:a", "item")
	e.byHand("SET", "legacy/9:a", "text")
	legacy := keys.Raw[any]("legacy")
	e.open(decorate.WithNamingStrategy(slashes)).invalidate(legacy.Entry(7, "a"), legacy.Entry(8, "a"))
	equal(t, "the keys", strings.Join(e.stored(), " "), "legacy/9:a")
}
