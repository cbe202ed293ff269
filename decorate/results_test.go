package decorate_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"math/big"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// comesBack checks that each value is loaded once, and is the same on a hit.
func comesBack[R any](p *process, values ...R) {
	t := p.env.t
	t.Helper()
	f := counting(t, define(p, keys.Exact[int, R](reflect.TypeFor[R]().String())), func(i int) R { return values[i] })
	for i, want := range values {
		f.loads(i)
		if got := f.hits(i); !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v, want %#v", got, want)
		}
	}
}

func TestNilZeroAndEmptyResultsAreCachedAsTheyAre(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.open()
		comesBack(p, nil, new(0), new(1))
		comesBack(p, 0, -1)
		comesBack(p, "", "<null>", "\xff")
		comesBack(p, nil, []byte{}, []byte{0}, []byte{0xc0, 0xff})
		comesBack(p, nil, []string{}, []string{""})
		comesBack(p, nil, map[string]int{}, map[string]int{"": 0})
		comesBack(p, struct{}{})
		comesBack(p, arg{}, x)
	})
}

func TestCommonTypesComeBackEqualUnasked(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		comesBack(p, time.Time{}, time.Date(2024, 1, 2, 3, 4, 5, 6, time.FixedZone("NPT", 20700)))
		comesBack(p, sql.NullString{}, sql.NullString{Valid: true})
		comesBack(p, nil, new(big.Int).Lsh(big.NewInt(-3), 100))
		comesBack(p, netip.Prefix{}, netip.MustParsePrefix("2001:db8::/32"))
		comesBack(p, nil, json.RawMessage(`{ "a": 1 }`))

		want := durationpb.New(time.Hour)
		messages := counting(t, define(p, keys.Exact[int, *durationpb.Duration]("message")), func(int) *durationpb.Duration { return want })
		messages.loads(0)
		equal(t, "the message is equal", proto.Equal(messages.hits(0), want), true)
	})
}

func TestNoCallerCanChangeAnothersResult(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f, gate := define(e.open(), keys.Exact[int, []int]("list")), newGate(t)
		getAndSort := func(ctx context.Context) (bool, error) {
			v, err := f.Get(ctx, 0, func(ctx context.Context, _ int) ([]int, error) { return []int{3, 1, 2}, gate.pass(ctx) })
			defer slices.Sort(v)
			return slices.Equal(v, []int{3, 1, 2}), err
		}
		peekAndSort := func(ctx context.Context) (bool, error) {
			v, _, err := f.Peek(ctx, 0)
			defer slices.Sort(v)
			return slices.Equal(v, []int{3, 1, 2}), err
		}
		leader := begin(t, getAndSort)
		gate.reached()
		first, second := begin(t, getAndSort).waiting(), begin(t, getAndSort).waiting()
		gate.open()
		leader.returns(true)
		first.returns(true)
		second.returns(true)
		for range 2 {
			begin(t, getAndSort).returns(true)
			begin(t, peekAndSort).returns(true)
		}

		given := []int{3, 1, 2}
		succeed(t, f.Set(t.Context(), 0, given))
		slices.Sort(given)
		begin(t, peekAndSort).returns(true)
	})
}

func TestResultFromRedisIsNotTheOneThatMemoryKeeps(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	key, list := keys.Exact[int, []int]("list"), func(int) []int { return []int{1} }
	counting(t, define(e.open(), key), list).loads(0)
	f := counting(t, define(e.open(), key), list)
	f.hits(0)[0] = 9
	equal(t, "the element", f.hits(0)[0], 1)
}

func TestSharedResultIsNotCopiedUnlessTheFamilySaysSo(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).open(decorate.Shared())
	fresh := func(n int) *int { return &n }
	shared := counting(t, define(p, keys.Exact[int, *int]("shared")), fresh)
	copied := counting(t, define(p, keys.Exact[int, *int]("copied"), decorate.Copied()), fresh)
	equal(t, "the shared results are one", shared.loads(1) == shared.hits(1), true)
	equal(t, "the copied results are one", copied.loads(1) == copied.hits(1), false)
}

type link struct {
	Next *link
	Text string
}

func TestResultBeyondALimitIsReturnedButNotStored(t *testing.T) {
	cyclic, deep := &link{}, &link{}
	cyclic.Next = cyclic
	for range 2000 {
		deep = &link{Next: deep}
	}
	results := map[string]*link{"cyclic": cyclic, "deep": deep, "large": {Text: strings.Repeat("x", 2<<20)}}
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open(decorate.MaxValueSize(1 << 20))
		for name, opt := range map[string]decorate.FamilyOption{"copied": decorate.Copied(), "shared": decorate.Shared()} {
			f := counting(t, define(p, keys.Exact[string, *link](name), opt), func(name string) *link { return results[name] })
			for name, want := range results {
				for range 2 {
					equal(t, name+" is returned", f.loads(name) == want, true)
				}
			}
		}
		equal(t, "it is logged", strings.Contains(e.warnings(), "returned but not stored"), true)
		if e.server != nil {
			equal(t, "keys in Redis", len(e.stored()), 0)
		}
	})
}

func TestWaitersForAResultThatCannotBeCopiedLoadTheirOwn(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f, gate := define(e.open(), keys.Exact[int, *link]("ring")), newGate(t)
		get := func(ctx context.Context) (*link, error) {
			return f.Get(ctx, 0, func(ctx context.Context, _ int) (*link, error) {
				ring := &link{}
				ring.Next = ring
				return ring, gate.pass(ctx)
			})
		}
		leader := begin(t, get)
		gate.reached()
		calls := []*call[*link]{leader, begin(t, get).waiting(), begin(t, get).waiting()}
		gate.open()
		seen := map[*link]bool{nil: true}
		for _, c := range calls {
			equal(t, "the result is nil or another caller's", seen[c.succeeds()], false)
			seen[c.value] = true
		}
	})
}

func TestMemoryOnlyCacheNeverEncodes(t *testing.T) {
	type private struct{ n int }
	codec := decorate.Codec("never",
		func(private) ([]byte, error) { t.Error("a value was encoded"); return nil, errSource },
		func([]byte) (private, error) { t.Error("a value was decoded"); return private{}, errSource })
	p := newEnv(t, memoryOnly, stringPlan).open()
	comesBack(p, private{1})
	f := counting(t, define(p, keys.Exact[int, private]("coded"), codec), func(n int) private { return private{n} })
	f.loads(1)
	equal(t, "the result", f.hits(1).n, 1)
}

func TestChosenCodecIsWhatRedisHolds(t *testing.T) {
	custom := decorate.Codec("text",
		func(a arg) ([]byte, error) { return []byte("locale=" + a.Locale), nil },
		func(b []byte) (arg, error) { return arg{Locale: strings.TrimPrefix(string(b), "locale=")}, nil })
	for want, codec := range map[string]decorate.FamilyOption{`"Locale":"he"}`: decorate.JSON(), "locale=he": custom} {
		e := newEnv(t, redisOnly, stringPlan)
		f := counting(t, define(e.open(), keys.Exact[string, arg]("coded"), codec), func(s string) arg { return arg{Locale: s} })
		f.loads("he")
		equal(t, "the result", f.hits("he"), arg{Locale: "he"})
		stored, err := e.server.Do("GET", e.namespace+":coded:{he}").ToString()
		succeed(t, err)
		equal(t, "the value ends in "+want, strings.HasSuffix(stored, want), true)
	}
}

func TestFailingCodecFailsNoCall(t *testing.T) {
	marshal := func(n int) ([]byte, error) { return []byte(strconv.Itoa(n)), nil }
	unmarshal := func(b []byte) (int, error) { return strconv.Atoi(string(b)) }
	codecs := map[string]decorate.FamilyOption{
		"marshal fails":    decorate.Codec("c", func(int) ([]byte, error) { return nil, errors.New("no") }, unmarshal),
		"marshal panics":   decorate.Codec("c", func(int) ([]byte, error) { panic("no") }, unmarshal),
		"unmarshal fails":  decorate.Codec("c", marshal, func([]byte) (int, error) { return 9, errors.New("no") }),
		"unmarshal panics": decorate.Codec("c", marshal, func([]byte) (int, error) { panic("no") }),
	}
	for name, codec := range codecs {
		runIn(t, name, redisOnly, stringPlan, func(t *testing.T, e *env) {
			f := counting(t, define(e.open(), intKey, codec), identity)
			equal(t, "the first result", f.loads(1), 1)
			equal(t, "the second result", f.loads(1), 1)
			equal(t, "it is logged", e.warnings() != "", true)
		})
	}
}
