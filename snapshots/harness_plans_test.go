package snapshots_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

// arg and the exact, hash and membership plans are those of the fixtures, so their shapes and names must stay.
type arg struct {
	Artist int
	Locale string
	Page   int
}

// args are the entries of every world.
var args = func() (all []arg) {
	for i := range 24 {
		all = append(all, arg{i / 6, []string{"en", "he"}[i/3%2], i % 3})
	}
	return all
}()

// choice picks entries.
type choice func(arg) bool

func all(arg) bool  { return true }
func none(arg) bool { return false }

func only(chosen ...arg) choice {
	return func(a arg) bool {
		for _, c := range chosen {
			if c == a {
				return true
			}
		}
		return false
	}
}

func either(x, y choice) choice { return func(a arg) bool { return x(a) || y(a) } }

type colour string

func (colour) Values() []colour { return []colour{"red", "light green", "blue"} }

// plan is a key, without its types.
type plan struct {
	name    string
	options []decorate.Option
	define  func(*process, ...decorate.FamilyOption) (family, error)
	entry   func(arg) keys.Ref
	family  keys.Ref
	// wide are the key's refs between an entry and the family. Together they cover covered, and no English page
	// of artist 0.
	wide    []keys.Ref
	covered choice
}

// family is a Family whose values are the revisions of a source.
type family struct {
	snapshotter
	// get reports whether the result is that of the given revision.
	get func(ctx context.Context, a arg, revision int) (bool, error)
	set func(ctx context.Context, a arg, revision int) error
}

type snapshotter interface {
	FlushSnapshot(context.Context) error
	SnapshotStatus() snapshots.Status
}

func definer[A any, R comparable](key keys.Key[A, R], argument func(arg) A, value func(*world, arg, int) R) func(*process, ...decorate.FamilyOption) (family, error) {
	return func(p *process, opts ...decorate.FamilyOption) (family, error) {
		f, err := decorate.Define(p.Cache, key, opts...)
		return family{
			snapshotter: f,
			get: func(ctx context.Context, a arg, revision int) (bool, error) {
				got, err := f.Get(ctx, argument(a), func(context.Context, A) (R, error) {
					p.loads.Add(1)
					return value(p.w, a, p.w.revision(a)), nil
				})
				return got == value(p.w, a, revision), err
			},
			set: func(ctx context.Context, a arg, revision int) error {
				return f.Set(ctx, argument(a), value(p.w, a, revision))
			},
		}, err
	}
}

func itself(a arg) arg    { return a }
func loosely(a arg) []any { return []any{a.Artist, a.Locale, a.Page} }

func text(w *world, a arg, revision int) string {
	return fmt.Sprint(a, revision) + strings.Repeat(".", w.padding)
}
func parity(_ *world, a arg, revision int) bool { return (a.Page+revision)%2 == 0 }
func hue(_ *world, a arg, revision int) colour  { return colour("").Values()[(a.Page+revision)%3] }

func exactPlan(name string) plan {
	key := keys.Exact[arg, string](name)
	return plan{name: "exact", define: definer(key, itself, text), entry: key.Entry, family: key.All(), covered: none}
}

func setPlan[R comparable](name string, value func(*world, arg, int) R) plan {
	key := keys.Partitioned[arg, R](name, artist)
	return plan{
		name: name, define: definer(key, itself, value), entry: key.Entry, family: key.All(),
		wide: []keys.Ref{key.Partition(1)}, covered: func(a arg) bool { return a.Artist == 1 },
	}
}

// renamed has names that cannot be turned back into entries.
func renamed(p plan) plan {
	p.name += " renamed"
	p.options = []decorate.Option{decorate.WithNamingStrategy(func(family string, partition, entry []string) (key, member string) {
		if partition == nil {
			return "e/" + family + "/" + strings.Join(entry, "/"), ""
		}
		return "p/" + family + "/" + strings.Join(partition, "/"), "m/" + strings.Join(entry, "/")
	})}
	return p
}

var (
	artist = keys.Part[int]("Artist")
	locale = keys.Matchable[string]("Locale")

	songKey    = keys.Exact[arg, string]("songs")
	hashKey    = keys.Partitioned[arg, string]("pages", artist, locale)
	indexedKey = keys.Indexed[arg, string]("index", locale)
	rawKey     = keys.Raw[string]("raw")

	exact = exactPlan("songs")
	hash  = plan{
		name: "hash", define: definer(hashKey, itself, text), entry: hashKey.Entry, family: hashKey.All(),
		wide:    []keys.Ref{hashKey.Partition(1), hashKey.Matching(2, locale.Is("he"))},
		covered: func(a arg) bool { return a.Artist == 1 || a.Artist == 2 && a.Locale == "he" },
	}
	indexed = plan{
		name: "indexed", define: definer(indexedKey, itself, text), entry: indexedKey.Entry, family: indexedKey.All(),
		wide: []keys.Ref{indexedKey.Matching(locale.Is("he"))}, covered: func(a arg) bool { return a.Locale == "he" },
	}
	raw = plan{
		name: "raw", define: definer(rawKey, loosely, text), family: rawKey.All(), covered: none,
		entry: func(a arg) keys.Ref { return rawKey.Entry(loosely(a)...) },
	}
	membership = setPlan("membership", parity)
	enum       = setPlan("enum", hue)

	everyPlan = []plan{exact, hash, indexed, membership, enum, raw, renamed(exact), renamed(hash), renamed(enum)}
	mainPlans = []plan{exact, hash, membership}
	onePlan   = []plan{exact}
)
