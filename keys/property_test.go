package keys_test

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/keys"
)

type sample struct {
	A, B    string
	Maybe   **string
	List    [][]string
	Bytes   []byte
	Map     map[string]*string
	Held    any
	private int
}

// generator draws from few values, chosen to look like each other's text, so that a collision
// would turn up in a short run.
type generator struct{ *rand.Rand }

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

func (g generator) string() string {
	var s string
	for range g.IntN(3) {
		s += pick(g, "a", "1", ":", "|", ",", "=", "&", "[]", "(", ")", `""`, "<null>", "%3A", "\xff", strings.Repeat("x", 70))
	}
	return s
}

func (g generator) strings() []string {
	return pick(g, nil, []string{}, []string{g.string()}, []string{g.string(), g.string()})
}

func (g generator) sample() sample {
	var s sample
	for range 2 {
		switch g.IntN(8) {
		case 0:
			s.A = g.string()
		case 1:
			s.B = g.string()
		case 2:
			s.Maybe = new(pick(g, nil, new(g.string())))
		case 3:
			s.List = pick(g, [][]string{}, [][]string{g.strings()}, [][]string{g.strings(), g.strings()})
		case 4:
			s.Bytes = []byte(g.string())
		case 5:
			s.Map = map[string]*string{}
			for range g.IntN(4) {
				s.Map[g.string()] = pick(g, nil, new(g.string()))
			}
		case 6:
			s.Held = pick[any](g, 1, int8(1), g.string(), g.strings(), two{g.string(), g.string()}, (*two)(nil))
		default:
			s.private = g.IntN(3) - 1
		}
	}
	return s
}

func TestIDsAreEqualExactlyWhenArgumentsAre(t *testing.T) {
	for name, define := range map[string]func() keys.Key[sample, int]{
		"exact":       func() keys.Key[sample, int] { return keys.Exact[sample, int]("k") },
		"partitioned": func() keys.Key[sample, int] { return keys.Partitioned[sample, int]("k", keys.Part[string]("B")) },
	} {
		t.Run(name, func(t *testing.T) {
			key, twinKey := define(), define()
			g, twin := generator{rand.New(rand.NewPCG(1, 2))}, generator{rand.New(rand.NewPCG(1, 2))}
			seen := map[string]sample{}
			for range 10_000 {
				s := g.sample()
				got := id(t, key, s)
				if again := id(t, twinKey, twin.sample()); again != got {
					t.Fatalf("%#v is both %s and %s", s, got, again)
				}
				if other, ok := seen[got]; ok && !reflect.DeepEqual(s, other) {
					t.Fatalf("%#v and %#v are both %s", s, other, got)
				}
				seen[got] = s
			}
		})
	}
}

// The encoder takes shortcuts only while the buffer has room.
func TestIDDoesNotDependOnTheBuffer(t *testing.T) {
	type flat struct {
		A string
		N int32
		B string
		M uint64
	}
	part := keys.Join(keys.Part[string]("A"), keys.Part[int32]("N"))
	g := generator{rand.New(rand.NewPCG(7, 8))}
	for _, key := range []keys.Key[flat, int]{keys.Exact[flat, int]("k"), keys.Partitioned[flat, int]("k", part)} {
		for range 5_000 {
			a := flat{strings.Repeat("x", g.IntN(135)), int32(g.Uint32()) >> g.IntN(32), g.string(), g.Uint64() >> g.IntN(64)}
			want, _ := spec(key).AppendID(t.Context(), nil, a)
			got, _ := spec(key).AppendID(t.Context(), make([]byte, 3, 3+g.IntN(300)), a)
			equal(t, string(got[3:]), string(want))
			encoder := keytext.NewEncoder(spec(key).Encoder)
			spelled, _ := encoder.IDOf(t.Context(), a)
			equal(t, spelled, string(want))
		}
	}
}

func TestRefsCoverTheEntriesTheyWereMadeFrom(t *testing.T) {
	list, held := keys.Matchable[[][]string]("List"), keys.Matchable[any]("Held")
	part := keys.Join(keys.Part[map[string]*string]("Map"), keys.Part[string]("A"))
	key := keys.Partitioned[*sample, int]("k", part, held, list)
	g := generator{rand.New(rand.NewPCG(3, 4))}
	for range 2_000 {
		s, other := g.sample(), g.sample()
		ref := key.Matching(part.Of(s.Map, s.A), list.Is(s.List), held.Is(s.Held))
		alike := reflect.DeepEqual([]any{s.Map, s.A, s.List, s.Held}, []any{other.Map, other.A, other.List, other.Held})
		if !covers(t, ref, id(t, key, &s)) || covers(t, ref, id(t, key, &other)) != alike {
			t.Fatalf("%v is wrong about %#v or %#v", ref, s, other)
		}
	}
}

func TestNullTextKeepsNamesDistinct(t *testing.T) {
	key := keys.Exact[sample, int]("k")
	for _, null := range []string{"a", "1", `""`, "int", "<nil>"} {
		g := generator{rand.New(rand.NewPCG(5, 6))}
		seen := map[string]string{}
		for range 2_000 {
			got := id(t, key, g.sample())
			name := keys.Naming{Null: null}.Entry("k", got)
			if other, ok := seen[name]; ok && other != got {
				t.Fatalf("%s and %s are both stored as %s", got, other, name)
			}
			seen[name] = got
		}
	}
}
