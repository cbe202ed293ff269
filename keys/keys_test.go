package keys_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
	"github.com/cachewrap/cachewrap/keys"
)

func TestRefsNameTheirTargetAndPrintReadably(t *testing.T) {
	song := keys.Exact[int64, string]("x:y")
	index := keys.Indexed[PagesQuery, int]("all pages", locale)
	q := PagesQuery{7, Page{1, 20}, "he"}
	for _, c := range []struct {
		ref                        keys.Ref
		reach                      keyspec.Reach
		family, key, member, label string
	}{
		{song.Entry(42), keyspec.ReachEntry, "x%3Ay", "42", "", "x:y(42)"},
		{song.All(), keyspec.ReachFamily, "x%3Ay", "", "", "x:y(*)"},
		{pagesKey.Entry(q), keyspec.ReachEntry, "artist-pages", "7", "1:20:he", "artist-pages[7](1:20:he)"},
		{pagesKey.Partition(7), keyspec.ReachPartition, "artist-pages", "7", "", "artist-pages[7]"},
		{pagesKey.Matching(7, locale.Is("he")), keyspec.ReachMatch, "artist-pages", "7", "", "artist-pages[7] where Locale=he"},
		{index.Entry(q), keyspec.ReachEntry, "all%20pages", "all%20pages", "7:1:20:he", "all pages[all%20pages](7:1:20:he)"},
		{index.Partition(), keyspec.ReachPartition, "all%20pages", "all%20pages", "", "all pages[all%20pages]"},
		{keys.Exact[string, int]("s").Entry("*"), keyspec.ReachEntry, "s", "%2A", "", "s(%2A)"},
		{keys.Ref{}, 0, "", "", "", "zero ref"},
	} {
		to := target(c.ref)
		equal(t, to.Reach, c.reach)
		equal(t, [4]string{to.Family, to.Key, to.Member, c.ref.String()}, [4]string{c.family, c.key, c.member, c.label})
	}
	equal(t, strings.HasPrefix(pagesKey.Matching(7).String(), "bad ref (keys: "), true)
}

func TestMatchIsAListOfPositions(t *testing.T) {
	got := target(pagesKey.Matching(7, locale.Is("he"), page.Is(Page{1, 20}))).Match
	want := []keyspec.Condition{{Position: 0, Text: "1"}, {Position: 1, Text: "20"}, {Position: 2, Text: "he"}}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAddingAMatchableKeepsEntriesReachable(t *testing.T) {
	before := keys.Partitioned[PagesQuery, []string]("artist-pages", artist)
	q := PagesQuery{7, Page{1, 20}, "he"}
	equal(t, id(t, before, q), id(t, pagesKey, q))
	equal(t, spec(before).Layout, spec(pagesKey).Layout)
	equal(t, covers(t, pagesKey.Matching(7, locale.Is("he")), id(t, before, q)), true)
}

func TestPartsMayBeNestedPromotedUnexportedOrJoined(t *testing.T) {
	type query struct {
		tenant string
		PagesQuery
	}
	q := query{"acme", PagesQuery{7, Page{1, 20}, "he"}}
	inner := keys.Join(keys.Part[int]("Page.Size"), keys.Part[string]("tenant"))
	outer := keys.Join(inner, artist)
	joined := keys.Partitioned[query, int]("k", outer, locale)
	equal(t, id(t, joined, q), "20:acme:7|1:he")
	equal(t, covers(t, joined.Matching(outer.Of(inner.Of(20, "acme"), 7), locale.Is("he")), id(t, joined, q)), true)

	equal(t, id(t, keys.Partitioned[query, int]("k", page), q), "1:20|acme:7:he")
	equal(t, id(t, keys.Partitioned[query, int]("k", keys.Part[PagesQuery]("PagesQuery")), q), "7:1:20:he|acme")
}

func TestMemberIsPlainWhereItCanBe(t *testing.T) {
	type follow struct{ ArtistID, UserID int64 }
	type only struct{ ArtistID int64 }
	equal(t, id(t, keys.Partitioned[follow, bool]("k", artist), follow{7, 42}), "7|42")
	equal(t, id(t, keys.Partitioned[only, bool]("k", artist), only{7}), "7|()")
	equal(t, id(t, keys.Indexed[int, bool]("k"), 42), "k|42")

	long := strings.Repeat("n", 200)
	index := keys.Indexed[int, bool](long)
	equal(t, id(t, index, 1), hashed(long)+"|1")
	equal(t, covers(t, index.Partition(), id(t, index, 1)), true)
}

func TestNilArgumentHasNullParts(t *testing.T) {
	equal(t, id(t, keys.Partitioned[*PagesQuery, int]("k", artist), nil), "<null>|<null>:<null>:<null>")
	equal(t, id(t, keys.Indexed[*Page, int]("k"), nil), "k|<null>:<null>")

	left := keys.Matchable[*node]("Left")
	key := keys.Partitioned[*node, int]("k", keys.Part[*node]("Right"), left)
	distinct(t, id(t, key, nil), id(t, key, &node{}))
	equal(t, covers(t, key.Matching(nil, left.Is(nil)), id(t, key, nil)), true)
}

func TestLayoutNamesFieldsInKeyedOrder(t *testing.T) {
	equal(t, spec(keys.Exact[int64, int]("k")).Layout, "")
	equal(t, spec(keys.Indexed[time.Time, int]("k")).Layout, "")
	equal(t, spec(keys.Exact[*Page, int]("k")).Layout, "Number,Size")
	equal(t, spec(keys.Exact[struct{ P []*Page }, int]("k")).Layout, "P(Number,Size)")
	equal(t, spec(keys.Partitioned[PagesQuery, int]("k", locale)).Layout, "Locale|ArtistID,Page.Number,Page.Size")
}

func refused[A, R any](t *testing.T, key keys.Key[A, R], mentions ...string) {
	t.Helper()
	var zero A
	_, err := tryID(key, zero)
	fails(t, err, mentions...)
	fails(t, spec(key).Err, mentions...)
	fails(t, target(key.All()).Err, mentions...)
}

func TestBadDefinitionsAreRefusedWithTheCause(t *testing.T) {
	type odd struct {
		*Page
		At    time.Time
		Empty struct{}
	}
	type hooks struct{ On []struct{ Done func() } }
	refused(t, keys.Exact[int, int](""), "name is empty")
	refused(t, keys.Raw[int](strings.Repeat("n", 201)), "201 bytes")
	refused(t, keys.Exact[hooks, int]("k"), "hooks.On[].Done is a func", "keys.Via")
	refused(t, keys.Exact[map[string]chan int, int]("k"), "is a chan")
	refused(t, keys.Exact[unsafe.Pointer, int]("k"), "is a unsafe.Pointer")
	refused(t, keys.Partitioned[Page, int]("k", artist), `family "k"`, `"ArtistID" is not a field of keys_test.Page`)
	refused(t, keys.Partitioned[int64, int]("k", artist), "int64 is keyed whole")
	refused(t, keys.Partitioned[PagesQuery, int]("k", keys.Part[int]("ArtistID")), "declared as int,", "is int64")
	refused(t, keys.Partitioned[PagesQuery, int]("k", locale, locale), "twice")
	refused(t, keys.Partitioned[PagesQuery, int]("k", keys.Join(artist, artist)), "twice")
	refused(t, keys.Partitioned[PagesQuery, int]("k", keys.Part[int]("Page.Size"), page), "overlap")
	refused(t, keys.Partitioned[odd, int]("k", keys.Part[int]("Size")), "through a pointer")
	refused(t, keys.Partitioned[odd, int]("k", keys.Part[int]("Page.Size")), "through a pointer")
	refused(t, keys.Partitioned[odd, int]("k", keys.Part[uint64]("At.wall")), "keyed whole")
	refused(t, keys.Partitioned[odd, int]("k", keys.Part[struct{}]("Empty")), "nothing to key")
	refused(t, keys.Partitioned[Page, int]("k", keys.Field[int]{}), "zero value")
	refused(t, keys.Partitioned[Page, int]("k", keys.Joined[int, int]{}), "zero value")
	refused(t, keys.Partitioned[Page, int, int]("k", nil), "nil")
	refused(t, keys.Indexed[Page, int]("k", nil), "nil")
	refused(t, keys.Via[string](keys.Exact[int, int]("k"), nil), "Via is nil")
	refused(t, keys.Via[string, int, int](nil, nil), "key is nil")
	refused(t, keys.AsHash(keys.Indexed[int, int]("")), "name is empty")
}

func TestBadKeysGiveBadRefs(t *testing.T) {
	var zero keys.PartitionedKey[Page, int, int]
	bad := keys.Partitioned[Page, int, int]("k", nil)
	for _, ref := range []keys.Ref{
		zero.All(), zero.Entry(Page{}), zero.Partition(1), zero.Matching(1, locale.Is("he")), keys.AsHash(zero).All(),
		bad.Entry(Page{}), bad.Partition(1), bad.Matching(1, locale.Is("he")),
		keys.ExactKey[int, int]{}.Entry(1), keys.IndexedKey[int, int]{}.Partition(), keys.RawKey[int]{}.Entry(1),
	} {
		fails(t, target(ref).Err, "zero value")
	}
	equal(t, zero.Name(), "")
}

func TestBadMatchesGiveBadRefs(t *testing.T) {
	fails(t, target(pagesKey.Matching(7)).Err, "no part")
	fails(t, target(pagesKey.Matching(7, keys.Match{})).Err, "zero value")
	fails(t, target(pagesKey.Matching(7, keys.Matchable[string]("Genre").Is("x"))).Err, `"Genre" is not among`)
	fails(t, target(pagesKey.Matching(7, keys.Matchable[int]("Locale").Is(1))).Err, "another type")
	fails(t, target(pagesKey.Matching(7, locale.Is("he"), locale.Is("en"))).Err, "twice")

	held := keys.Matchable[any]("Held")
	fails(t, target(keys.Indexed[sample, int]("k", held).Matching(held.Is(func() {}))).Err, "is a func")
	fails(t, target(keys.Partitioned[sample, int]("k", held).Partition(func() {})).Err, "is a func")
}

func TestViaFilesUnderTheInnerKey(t *testing.T) {
	errEmpty := errors.New("no locale")
	key := keys.Via(pagesKey, func(_ context.Context, locale string) (PagesQuery, error) {
		if locale == "" {
			return PagesQuery{}, errEmpty
		}
		return PagesQuery{ArtistID: 7, Locale: strings.ToLower(locale)}, nil
	})
	equal(t, covers(t, pagesKey.Matching(7, locale.Is("he")), id(t, key, "HE")), true)
	equal(t, key.Name(), "artist-pages")
	equal(t, spec(key).Layout, spec(pagesKey).Layout)
	_, err := tryID(key, "")
	equal(t, errors.Is(err, errEmpty), true)
}

func TestRawEntriesHaveTheNamesOfExactOnes(t *testing.T) {
	raw := keys.Raw[any]("k")
	long := strings.Repeat("x", 200)
	equal(t, target(raw.Entry(42)).Key, text(t, int64(42)))
	equal(t, target(raw.Entry("a", 7)).Key, text(t, struct {
		S string
		N int
	}{"a", 7}))
	equal(t, target(raw.Entry(7, &Page{1, 20}, long)).Key, text(t, PagesQuery{7, Page{1, 20}, long}))
	equal(t, target(raw.Entry()).Key, "()")
	equal(t, target(raw.Entry("a", nil)).Key, "a:<null>")
	equal(t, target(raw.Entry(42)).Member, "")
	equal(t, target(raw.Entry(42)).Reach, keyspec.ReachEntry)
	fails(t, target(raw.Entry(1, func() {})).Err, "part 2", "is a func")
}

func TestRawIDsTellTypesApart(t *testing.T) {
	raw := keys.Raw[any]("k")
	equal(t, id(t, raw, []any{"a", 7}), "a:7|string:int")
	var ids []string
	for _, parts := range [][]any{
		{}, {struct{}{}}, {nil}, {(*int)(nil)}, {42}, {"42"}, {1, 2}, {Page{1, 2}},
		{(*node)(nil), &node{}}, {&node{}, (*node)(nil)},
	} {
		ids = append(ids, id(t, raw, parts))
	}
	distinct(t, ids...)
}

func TestOverridesChangeOnlyACopy(t *testing.T) {
	key := keys.Partitioned[PagesQuery, string]("k", artist)
	values := []string{"a", "b"}
	enum := keys.AsEnum(key, values...)
	values[0] = "changed"
	equal(t, spec(key).Hint, keyspec.Auto)
	equal(t, spec(enum).Hint, keyspec.AsEnum)
	equal(t, spec(enum).Enum[0], "a")
	equal(t, covers(t, enum.Partition(7), id(t, key, PagesQuery{ArtistID: 7})), true)
}
