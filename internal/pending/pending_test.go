package pending_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
)

func entry(family, key, member string) backends.Scope {
	return backends.Scope{Family: family, Reach: backends.OneEntry, Entry: backends.Entry{Key: key, Member: member}}
}

func partition(family, key string) backends.Scope {
	return backends.Scope{Family: family, Reach: backends.Partition, Entry: backends.Entry{Key: key}}
}

func match(family, key, text string) backends.Scope {
	s := partition(family, key)
	s.Reach, s.Match = backends.Matching, []backends.Condition{{Position: 1, Text: text}}
	return s
}

func whole(family string) backends.Scope { return backends.Scope{Family: family} }

func entries(family string, n int) (scopes []backends.Scope) {
	for i := range n {
		scopes = append(scopes, entry(family, strconv.Itoa(i), ""))
	}
	return scopes
}

func queueOf(scopes ...backends.Scope) *pending.Queue {
	q := &pending.Queue{}
	q.Add(scopes)
	return q
}

func wantLen(t *testing.T, q *pending.Queue, want int) {
	t.Helper()
	if q.Len() != want || len(q.Items()) != want {
		t.Fatalf("Len is %d, with %d items; want %d", q.Len(), len(q.Items()), want)
	}
}

func deliver(q *pending.Queue, items []pending.Item) {
	for _, item := range items {
		q.Delivered(item)
	}
}

func TestQueueCoversWhatItsScopesDoUntilTheyAreDelivered(t *testing.T) {
	probes := []backends.Entry{{Key: "1", Member: "a:he"}, {Key: "1", Member: "b:he"}, {Key: "1", Member: "a:en"}, {Key: "2", Member: "a:he"}}
	// Each scope covers one more of the probes.
	for covered, s := range []backends.Scope{whole("g"), entry("f", "1", "a:he"), match("f", "1", "he"), partition("f", "1"), whole("f")} {
		q := queueOf(s)
		for i, e := range probes {
			if got := q.Covers("f", e); got != (i < covered) {
				t.Errorf("with %+v, Covers(%v) is %v", s, e, got)
			}
		}
		deliver(q, q.Items())
		wantLen(t, q, 0)
		if q.Covers("f", probes[0]) {
			t.Errorf("%+v still covers after its delivery", s)
		}
	}
}

func TestEqualScopesAreKeptOnce(t *testing.T) {
	scopes := []backends.Scope{entry("f", "1", ""), entry("f", "1", "a"), partition("f", "1"), match("f", "1", "he"), match("f", "1", "en"), whole("g")}
	wantLen(t, queueOf(slices.Concat(scopes, scopes)...), len(scopes))
}

func TestWholeFamilyStandsForItsOtherScopes(t *testing.T) {
	q := queueOf(entry("f", "1", ""), entry("g", "1", ""), partition("f", "2"), whole("f"), entry("f", "3", ""))
	wantLen(t, q, 2)
	if !q.Covers("f", backends.Entry{Key: "9"}) || q.Covers("g", backends.Entry{Key: "9"}) {
		t.Errorf("the queue holds %+v; want all of f, and one entry of g", q.Items())
	}
}

func TestScopeAddedDuringADeliveryStays(t *testing.T) {
	one := entry("f", "1", "")
	for name, tc := range map[string]struct{ sent, added backends.Scope }{
		"the same":   {one, one},
		"a narrower": {whole("f"), one},
		"a wider":    {one, whole("f")},
	} {
		t.Run(name, func(t *testing.T) {
			q := queueOf(tc.sent)
			sent := q.Items()
			q.Add([]backends.Scope{tc.added})
			deliver(q, sent)
			wantLen(t, q, 1)
			if !q.Covers("f", one.Entry) {
				t.Error("the later scope was forgotten")
			}
			deliver(q, slices.Concat(q.Items(), q.Items(), sent))
			wantLen(t, q, 0)
		})
	}
}

func TestOverflowWidensOnlyTheLargestFamily(t *testing.T) {
	q := queueOf(slices.Concat(entries("large", pending.Limit-10), entries("small", 10))...)
	wantLen(t, q, pending.Limit)
	q.Add([]backends.Scope{entry("small", "last", "")})
	wantLen(t, q, 12)
	other := backends.Entry{Key: "other"}
	if !q.Covers("large", other) || q.Covers("small", other) || !q.Covers("small", backends.Entry{Key: "last"}) {
		t.Errorf("the queue holds %+v; want all of large, and the entries of small", q.Items())
	}
}

func TestMoreFamiliesThanTheLimitKeepAScopeEach(t *testing.T) {
	var q pending.Queue
	for i := range pending.Limit + 5 {
		q.Add([]backends.Scope{entry(strconv.Itoa(i), "1", "")})
	}
	q.Add([]backends.Scope{entry("0", "2", "")})
	wantLen(t, &q, pending.Limit+5)
	for i := range pending.Limit + 5 {
		if !q.Covers(strconv.Itoa(i), backends.Entry{Key: "1"}) {
			t.Fatalf("family %d was forgotten", i)
		}
	}
}

func TestNoOrderOfAddsAndDeliveriesForgetsAScope(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	var q pending.Queue
	var sent []pending.Item
	// owed has, for each entry that was invalidated since sent was taken, a scope of that entry alone.
	var owed []backends.Scope
	for range 5000 {
		family, key, text := pick("f", "g"), pick("1", "2"), pick("he", "en")
		switch n := random.IntN(10); {
		case n == 0:
			sent, owed = q.Items(), nil
		case n < 5 && len(sent) > 0:
			q.Delivered(sent[random.IntN(len(sent))])
		default:
			one := entry(family, key, "a:"+text)
			scopes := []backends.Scope{one, one, one, match(family, key, text), partition(family, key), whole(family)}
			q.Add([]backends.Scope{scopes[random.IntN(len(scopes))]})
			owed = append(owed, one)
		}
		wantLen(t, &q, len(q.Items()))
		for _, s := range owed {
			if !q.Covers(s.Family, s.Entry) {
				t.Fatalf("%+v was forgotten", s)
			}
		}
	}
}

func TestQueueIsSafeForConcurrentUse(t *testing.T) {
	var q pending.Queue
	var users sync.WaitGroup
	for i := range 4 {
		users.Go(func() {
			family := strconv.Itoa(i)
			for _, s := range entries(family, 200) {
				if q.Add([]backends.Scope{s}); !q.Covers(family, s.Entry) {
					t.Errorf("%+v was forgotten", s)
				}
				deliver(&q, slices.DeleteFunc(q.Items(), func(it pending.Item) bool { return it.Family != family }))
			}
		})
	}
	users.Wait()
	wantLen(t, &q, 0)
}

func TestWhateverWasAddedBeforeAnotherScopeComesBeforeIt(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 500 {
		var added []backends.Scope
		for range 1 + random.IntN(8) {
			family := strconv.Itoa(random.IntN(4))
			added = append(added, []backends.Scope{entry(family, "1", ""), entry(family, "2", ""), whole(family)}[random.IntN(3)])
		}
		items := queueOf(added...).InOrder()
		for i, before := range added {
			for _, after := range added[i+1:] {
				standsFor := func(s backends.Scope) func(pending.Item) bool {
					return func(it pending.Item) bool { return it.Family == s.Family && it.Covers(s.Entry) }
				}
				if at := slices.IndexFunc(items, standsFor(before)); at < 0 || !slices.ContainsFunc(items[at:], standsFor(after)) {
					t.Fatalf("%+v came out as %+v", added, items)
				}
			}
		}
	}
}

func TestScopeRepeatedInARowComesOnce(t *testing.T) {
	one := entry("f", "1", "")
	if items := queueOf(whole("g"), one, one, one, whole("h")).InOrder(); len(items) != 3 {
		t.Errorf("the items are %+v; want three", items)
	}
}

func TestScopeThatWasAddedAFewTimesKeepsEachOfItsPlaces(t *testing.T) {
	q := queueOf(whole("b"), whole("a"), whole("b"), whole("c"), whole("b"))
	order := func() (names string) {
		for _, item := range q.InOrder() {
			names += item.Family
		}
		return names
	}
	if got := order(); got != "babcb" {
		t.Fatalf("the order is %s", got)
	}
	deliver(q, q.InOrder()[:3])
	if got := order(); got != "cb" {
		t.Errorf("%s is left after three deliveries", got)
	}
}
