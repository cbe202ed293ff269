package scopes_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scopes"
)

type generator struct{ *rand.Rand }

func (g generator) text() string { return strconv.Itoa(g.IntN(6)) }

func (g generator) entry() backends.Entry {
	return backends.Entry{Key: g.text(), Member: g.text() + ":" + g.text() + ":" + g.text()}
}

func (g generator) scope() backends.Scope {
	s := backends.Scope{Family: "f", Reach: backends.Matching, Entry: backends.Entry{Key: g.text()}}
	switch n := g.IntN(40); {
	case n == 0:
		return backends.Scope{Family: "f"}
	case n == 1:
		return backends.Scope{Family: "g"}
	case n < 4:
		s.Reach = backends.Partition
	case n < 6:
		s.Reach = backends.OneEntry
	case n < 16:
		s.Reach, s.Entry = backends.OneEntry, g.entry()
	default:
		for range 1 + g.IntN(2) {
			s.Match = append(s.Match, backends.Condition{Position: g.IntN(4), Text: g.text()})
		}
	}
	return s
}

func TestSetAgreesWithAskingEachScope(t *testing.T) {
	g := generator{rand.New(rand.NewPCG(1, 2))}
	var set scopes.Set
	var held []backends.Scope
	for range 5000 {
		if s := g.scope(); g.IntN(12) >= len(held) {
			set.Add(s)
			held = append(held, s)
		} else {
			set.Remove(held[0])
			held = held[1:]
		}
		e := g.entry()
		want := slices.ContainsFunc(held, func(s backends.Scope) bool { return s.Family == "f" && s.Covers(e) })
		if set.Covers("f", e) != want {
			t.Fatalf("Covers(%v) is %v, with %+v", e, !want, held)
		}
	}
}

func TestIndexAgreesWithAskingEachEntry(t *testing.T) {
	g := generator{rand.New(rand.NewPCG(3, 4))}
	var index scopes.Index[backends.Entry]
	held := map[backends.Entry]bool{}
	for step := range 6000 {
		growing := step/1000%2 == 0
		if e := g.entry(); growing && !held[e] {
			held[e] = true
			index.Add(e)
		} else if !growing {
			for e = range held {
				break
			}
			delete(held, e)
			index.Remove(e)
			index.Remove(e)
		}
		s := g.scope()
		got := index.Covered(s, maps.Keys(held), func(e backends.Entry) backends.Entry { return e })
		want := slices.DeleteFunc(slices.Collect(maps.Keys(held)), func(e backends.Entry) bool { return !s.Covers(e) })
		if len(got) != len(want) || slices.ContainsFunc(got, func(e backends.Entry) bool { return !held[e] || !s.Covers(e) }) {
			t.Fatalf("%+v covers %v; want %v", s, got, want)
		}
	}
}

func TestIndexLooksAtFewItemsForEachOfManyMatches(t *testing.T) {
	const side = 50
	var entries []backends.Entry
	for n := range side * side {
		entries = append(entries, backends.Entry{Key: "1", Member: fmt.Sprint(n/side, ":", n%side)})
	}
	var index scopes.Index[backends.Entry]
	looks := 0
	for n := range entries {
		match := []backends.Condition{{Position: 0, Text: strconv.Itoa(n / side)}, {Position: 1, Text: strconv.Itoa(n % side)}}
		s := backends.Scope{Reach: backends.Matching, Entry: backends.Entry{Key: "1"}, Match: match}
		covered := index.Covered(s, slices.Values(entries), func(e backends.Entry) backends.Entry { looks++; return e })
		if !slices.Equal(covered, entries[n:n+1]) {
			t.Fatalf("%v covers %v", match, covered)
		}
	}
	if looks > 10*len(entries) {
		t.Errorf("%d matches looked at an entry %d times", len(entries), looks)
	}
}
