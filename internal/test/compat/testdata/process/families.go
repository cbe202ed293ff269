package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

var errMissing = errors.New("missing")

// entry is the argument of every family.
type entry struct {
	Group, ID int
	Locale    string
}

// family hides its result type behind the values 0 and 1.
type family struct {
	get  func(ctx context.Context, e entry, load func() (int, error)) (int, error)
	set  func(ctx context.Context, e entry, value int) error
	refs func(entry) refs
}

// refs has each kind of ref that covers an entry.
type refs map[string][]keys.Ref

// song has fields of several kinds, since each counts in the fingerprint and has an encoding of its own.
type song struct {
	Title    string
	Length   time.Duration
	Released time.Time
	Ratings  [2]float64
}

func defineFamilies(c *decorate.Cache) map[string]family {
	group, locale := keys.Part[int]("Group"), keys.Matchable[string]("Locale")
	released := time.Date(1959, 8, 17, 0, 0, 0, 0, time.UTC)
	songs := []song{{"So What", 9 * time.Minute, released, [2]float64{4.5, 5}}, {Title: "Blue in Green"}}
	truths, colors := []bool{true, false}, []string{"red", "green"}

	exact := keys.Exact[entry, song]("string")
	hash := keys.Partitioned[entry, song]("hash", group, locale)
	indexed := keys.Indexed[entry, song]("indexed", locale)
	membership := keys.Partitioned[entry, bool]("membership", group)
	trueOnly := keys.AsTrueMembership(keys.Partitioned[entry, bool]("true-only", group))
	enum := keys.AsEnum(keys.Partitioned[entry, string]("enum", group), colors...)
	return map[string]family{
		"string": define(c, exact, songs, func(e entry) refs { return refs{"entry": {exact.Entry(e)}, "all": {exact.All()}} }),
		"hash": define(c, hash, songs, func(e entry) refs {
			r := refsOf(hash)(e)
			r["match"] = []keys.Ref{hash.Matching(e.Group, locale.Is(e.Locale))}
			return r
		}),
		"indexed": define(c, indexed, songs, func(e entry) refs {
			return refs{
				"entry": {indexed.Entry(e)}, "match": {indexed.Matching(locale.Is(e.Locale))},
				"partition": {indexed.Partition()}, "all": {indexed.All()},
			}
		}),
		"membership": define(c, membership, truths, refsOf(membership)),
		"true-only":  define(c, trueOnly, truths, refsOf(trueOnly)),
		"enum":       define(c, enum, colors, refsOf(enum)),
	}
}

func refsOf[R any](key keys.PartitionedKey[entry, R, int]) func(entry) refs {
	return func(e entry) refs {
		return refs{"entry": {key.Entry(e)}, "partition": {key.Partition(e.Group)}, "all": {key.All()}}
	}
}

// define gives a family the results that stand for 0 and 1.
func define[R comparable](c *decorate.Cache, key keys.Key[entry, R], results []R, refs func(entry) refs) family {
	f := must(decorate.Define(c, key)).RememberError(errMissing, time.Hour)
	return family{
		get: func(ctx context.Context, e entry, load func() (int, error)) (int, error) {
			result, err := f.Get(ctx, e, func(context.Context, entry) (R, error) {
				value, err := load()
				return results[value], err
			})
			value := slices.Index(results, result)
			if err == nil && value < 0 {
				err = fmt.Errorf("no loader gave %v", result)
			}
			return value, err
		},
		set:  func(ctx context.Context, e entry, value int) error { return f.Set(ctx, e, results[value]) },
		refs: refs,
	}
}
