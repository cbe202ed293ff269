package keys_test

import (
	"database/sql"
	"math"
	"math/big"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/cachewrap/cachewrap/keys"
)

type (
	two     struct{ A, B string }
	userID  int32
	uuid    [16]byte
	date    time.Time
	secret  string
	decimal struct {
		value *big.Int
		exp   int32
	}
	node struct{ Left, Right *node }
)

func (secret) String() string { return "hidden" }

// The texts in this file are a stored format. A change hides existing entries from invalidation.

func TestScalarsHaveStableText(t *testing.T) {
	equal(t, text(t, 42), "42")
	equal(t, text(t, userID(-7)), "-7")
	equal(t, text(t, int8(-128)), "-128")
	equal(t, text(t, uint32(math.MaxUint32)), "4294967295")
	equal(t, text(t, uint64(math.MaxUint64)), "18446744073709551615")
	equal(t, text(t, int64(math.MinInt64)), "-9223372036854775808")
	equal(t, text(t, true), "true")
	equal(t, text(t, float32(0.1)), "0.1")
	equal(t, text(t, 1e21), "1e+21")
	equal(t, text(t, math.Copysign(0, -1)), "-0")
	equal(t, text(t, math.NaN()), "NaN")
	equal(t, text(t, complex64(complex(1, -2.5))), "(1,-2.5)")
	equal(t, text(t, time.Second), "1000000000")
	equal(t, text(t, secret("a")), "a")
}

func TestIntegersAreDecimal(t *testing.T) {
	key := keys.Exact[int64, int]("k")
	check := func(n int64) { equal(t, id(t, key, n), strconv.FormatInt(n, 10)) }
	for n := range int64(10_000) {
		check(n)
		check(n*10_000 + 9_999 - n)
	}
	for n := int64(1); n < 1e18; n *= 10 {
		check(n - 1)
		check(n)
		check(-n)
	}
}

func TestStringsAreEscapedButReadable(t *testing.T) {
	equal(t, text(t, ""), `""`)
	equal(t, text(t, "a-b_c.d/e@f+g"), "a-b_c.d/e@f+g")
	equal(t, text(t, "שלום\uFFFD"), "שלום\uFFFD")
	equal(t, text(t, "a b\n\x00\x7f\xff\xd7"), "a%20b%0A%00%7F%FF%D7")
	equal(t, text(t, `%:|,()[]{}<>=&#~"'*?\`), "%25%3A%7C%2C%28%29%5B%5D%7B%7D%3C%3E%3D%26%23%7E%22%27%2A%3F%5C")
}

func TestCompositesHaveStableText(t *testing.T) {
	type mixed struct {
		a int
		_ [0]func()
		B *Page
		C struct{}
		D sql.NullString
	}
	equal(t, text(t, struct{}{}), "()")
	equal(t, text(t, PagesQuery{7, Page{1, 20}, "he"}), "7:1:20:he")
	equal(t, text(t, &PagesQuery{7, Page{1, 20}, "he"}), "7:1:20:he")
	equal(t, text(t, mixed{a: 1, B: &Page{2, 3}}), `1:(2,3):"":false`)
	equal(t, text(t, mixed{}), `0:<null>:"":false`)
	equal(t, text(t, []Page{{1, 2}, {3, 4}}), "[(1,2),(3,4)]")
	equal(t, text(t, [2]string{"a"}), `[a,""]`)
	equal(t, text(t, []int(nil)), "<null>")
	equal(t, text(t, []int{}), "[]")
	equal(t, text(t, []byte{0, 255}), "00ff")
	equal(t, text(t, []byte{}), "[]")
	equal(t, text(t, [2]byte{1, 2}), "0102")
	equal(t, text(t, uuid{0: 0xab, 15: 1}), "ab000000-0000-0000-0000-000000000001")
	equal(t, text(t, map[string]int{"b": 2, "a": 1, "c": 3}), "[a=1,b=2,c=3]")
	equal(t, text(t, map[string]int{}), "[]")
	equal(t, text(t, new(5)), "5")
	equal(t, text(t, new((*int)(nil))), "&<null>")
	equal(t, text(t, []any{1, "1", nil, userID(1)}), "[int(1),string(1),<null>,github.com/cachewrap/cachewrap/keys_test.userID(1)]")
	equal(t, text[any](t, []*int{nil}), "%5B%5D%2Aint([<null>])")
}

func TestStandardTypesAreKeyedByValue(t *testing.T) {
	jerusalem, err := time.LoadLocation("Asia/Jerusalem")
	if err != nil {
		t.Fatal(err)
	}
	at := time.Date(2024, 1, 2, 3, 4, 5, 600, time.UTC)
	equal(t, text(t, at), "2024-01-02T030405.0000006Z")
	equal(t, text(t, date(at)), "2024-01-02T030405.0000006Z")
	equal(t, text(t, at.In(jerusalem)), "2024-01-02T050405.0000006+0200@Asia/Jerusalem")
	equal(t, text(t, at.In(time.FixedZone("", -3601))), "2024-01-02T020404.0000006-0100.01")
	equal(t, text(t, time.Time{}), "0001-01-01T000000Z")
	equal(t, text(t, time.Unix(1<<60, 5).UTC()), "1152921504606846976s5Z")
	equal(t, text(t, jerusalem), "Asia/Jerusalem")
	equal(t, text(t, time.Local), "Local")
	equal(t, text(t, time.FixedZone("", 3600)), `""(+0100)`)

	now := time.Now()
	equal(t, text(t, now), text(t, now.Round(0)))

	huge := new(big.Int).Lsh(big.NewInt(1), 70)
	equal(t, text(t, huge), "1180591620717411303424")
	equal(t, text(t, new(big.Int).Lsh(huge, 4030)), hashed("x1"+strings.Repeat("0", 1025)))
	equal(t, text(t, new(big.Int).Sub(huge, huge)), text(t, new(big.Int)))
	equal(t, text(t, big.NewRat(2, -4)), "-1/2")
	equal(t, text(t, big.Rat{}), "0/1")
	equal(t, text(t, big.NewFloat(1.5)), "0x.cp+1")
	equal(t, text(t, decimal{big.NewInt(1999), -2}), "1999:-2")

	equal(t, text(t, netip.MustParseAddr("fe80::1%eth0")), "fe80%3A%3A1%25eth0")
	equal(t, text(t, netip.Addr{}), `""`)
	equal(t, text(t, netip.MustParseAddrPort("192.0.2.1:80")), "192.0.2.1%3A80")
	equal(t, text(t, netip.MustParsePrefix("192.0.2.0/24")), "192.0.2.0/24")
}

func TestLookalikesAreSeparateEntries(t *testing.T) {
	type optional struct{ S *string }
	distinct(t, text(t, two{"a:b", "c"}), text(t, two{"a", "b:c"}), text(t, two{"a%3Ab", "c"}))
	distinct(t, text(t, "Bob"), text(t, "bob"), text(t, ""), text(t, `""`))
	distinct(t, text(t, (*string)(nil)), text(t, new("<null>")), text(t, new("")))
	distinct(t, text(t, (*optional)(nil)), text(t, &optional{}))
	distinct(t, text(t, (*struct{})(nil)), text(t, &struct{}{}))
	distinct(t, text(t, []string{}), text(t, []string{""}), text(t, []string{"a,b"}), text(t, []string{"a", "b"}))
	distinct(t, text[any](t, 1), text[any](t, int64(1)), text[any](t, "1"), text[any](t, nil), text[any](t, (*int)(nil)))
	long := strings.Repeat("x", 200)
	distinct(t, text(t, long), text(t, hashed(long)))
}

func TestLongTextIsHashed(t *testing.T) {
	fits, long := strings.Repeat("x", 128), strings.Repeat("x", 129)
	equal(t, text(t, fits), fits)
	equal(t, text(t, long), hashed(long))
	equal(t, text(t, two{fits, "b"}), hashed(fits+":b"))

	key := keys.Partitioned[struct{ P, A, B string }, int]("k", keys.Part[string]("P"), keys.Matchable[string]("A"))
	got := id(t, key, struct{ P, A, B string }{long, long, fits})
	equal(t, got, hashed(long)+"|"+hashed(long)+":"+fits)
	equal(t, covers(t, key.Matching(long, keys.Matchable[string]("A").Is(long)), got), true)
}

func TestIDIsAppendedToWhatTheBufferHolds(t *testing.T) {
	prefix := strings.Repeat("p", 200)
	got, _ := spec(pagesKey).AppendID(t.Context(), []byte(prefix), PagesQuery{ArtistID: 7})
	equal(t, string(got), prefix+`7|0:0:""`)
	got, _ = spec(keys.Raw[int]("k")).AppendID(t.Context(), []byte(prefix), []any{7})
	equal(t, string(got), prefix+"7|int")
	got, _ = spec(keys.Exact[[]any, int]("k")).AppendID(t.Context(), []byte(prefix), []any{1, func() {}})
	equal(t, string(got), prefix)
}

func TestCyclicAndDeepArgumentsFail(t *testing.T) {
	cycle := &node{}
	cycle.Left, cycle.Right = cycle, cycle
	fails(t, textError(cycle), `family "k"`, "field Left", "cyclic")

	slice, loop, held := []any{nil}, map[string]any{}, new(any)
	slice[0], loop["a"], *held = slice, loop, held
	fails(t, textError(slice), "cyclic")
	fails(t, textError(loop), "cyclic")
	fails(t, textError(held), "cyclic")

	var list node
	for range 100 {
		list = node{Left: new(list)}
	}
	text(t, list)
	fails(t, textError(node{Left: &list}), "100 levels")
}

func TestHugeArgumentsFail(t *testing.T) {
	fails(t, textError(strings.Repeat("x", 16<<20+1)), "16 MiB")
	fails(t, textError(make([]byte, 9<<20)), "16 MiB")
	fails(t, textError(make([]struct{}, math.MaxInt32)), "16 MiB")

	var shared *node
	for range 60 {
		shared = &node{shared, shared}
	}
	fails(t, textError(shared), "16 MiB")
}

func TestFuncInAnInterfaceFailsWithoutShowingValues(t *testing.T) {
	type options struct {
		Token string
		Done  chan int
	}
	err := textError(struct{ Extra map[string]any }{map[string]any{"hunter2": options{Token: "hunter2"}}})
	fails(t, err, "field Extra", "options.Done is a chan", "keys.Via")
	equal(t, strings.Contains(err.Error(), "hunter2"), false)
}

func TestTypesOfOneNameNeverShareAnEntry(t *testing.T) {
	first := func() any { type local int; return local(1) }()
	second := func() any { type local int; return local(1) }()
	key := keys.Exact[any, int]("k")
	id(t, key, first)
	_, err := tryID(key, second)
	fails(t, err, "two types", "rename")
}

func TestKeysAreSafeForConcurrentUse(t *testing.T) {
	key := keys.Exact[[]any, int]("k")
	arg := []any{1, Page{}, &node{Left: &node{}}, map[string]any{"a": 1.5}}
	want := text(t, arg)
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			got, _ := tryID(key, arg)
			equal(t, got, want)
		})
	}
	wg.Wait()
}
