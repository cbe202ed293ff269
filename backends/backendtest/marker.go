package backendtest

import (
	"slices"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
	"github.com/cachewrap/cachewrap/planner"
)

func (c testCase) claim(owner string) backends.Marker {
	c.Helper()
	marker, err := archiveOf(c.b).Claim(c.Context(), c.b.Family.Name, owner)
	c.must("Claim", err)
	return marker
}

func (c testCase) expectClaim(owner string, want backends.Marker) {
	c.Helper()
	if got := c.claim(owner); got != want {
		c.Fatalf("Claim(%q) = %+v, want %+v", owner, got, want)
	}
}

func (c testCase) advance(held, next backends.Marker, want bool) {
	c.Helper()
	if got, err := archiveOf(c.a).Advance(c.Context(), c.a.Family.Name, held, next); err != nil || got != want {
		c.Fatalf("Advance(%+v, %+v) = %t, %v; want %t", held, next, got, err, want)
	}
}

func (c testCase) log(scopes ...backends.Scope) {
	c.Helper()
	c.must("Log", archiveOf(c.b).Log(c.Context(), scopes))
}

var markerChecks = []check{
	{"a family is cold until it is claimed, by one", exact, func(c testCase) {
		c.a.Store(c.e, c.v1)
		c.log(c.a.Scope(backends.OneEntry, c.e))
		c.advance(backends.Marker{}, backends.Marker{Round: "r", Warm: true}, false)
		c.expectClaim("", backends.Marker{})
		held := c.claim("a")
		if held.Round == "" || held.Owner != "a" || held.Warm {
			c.Fatalf("Claim = %+v", held)
		}
		c.expectClaim("b", held)
		c.expectClaim("", held)
		c.expectInsert(held.Round, 0, 0, nil)
	}},
	{"only its owner advances a marker, and may pass it on with its note and log", exact, func(c testCase) {
		held, scope := c.claim("a"), c.a.Scope(backends.OneEntry, c.e)
		c.log(scope)
		next := backends.Marker{Round: "next", Note: "a note\n"}
		c.advance(backends.Marker{Round: held.Round, Owner: "b"}, next, false)
		c.advance(backends.Marker{Round: "another", Owner: "a"}, next, false)
		c.advance(held, next, true)
		next.Owner = "b"
		c.expectClaim("b", next)
		c.advance(held, held, false)
		c.expectInsert(next.Round, 0, 0, []backends.Scope{scope})
	}},
	{"a warm family stays so when it is invalidated", exact, func(c testCase) {
		held := c.claim("a")
		warm := backends.Marker{Round: held.Round, Warm: true, Note: "done"}
		c.advance(held, warm, true)
		c.a.Invalidate(c.a.Scope(backends.WholeFamily, c.e))
		c.must("Drain", c.a.Peer.Drain(c.Context()))
		c.expectClaim("b", warm)
	}},
	{"each family has its own log, in order", partitioned, func(c testCase) {
		round := c.claim("a").Round
		var scopes []backends.Scope
		for _, reach := range c.a.Reaches() {
			scopes = append(scopes, c.a.Scope(reach, c.e))
		}
		c.log(slices.Insert(slices.Clone(scopes), 1, backends.Scope{Family: c.a.Family.Name + "-extra"})...)
		c.expectInsert(round, 0, 0, scopes)
		c.expectInsert(round, 3, 0, scopes[3:])
	}},
	{"a full log ends with the whole family", exact, func(c testCase) {
		round := c.claim("a").Round
		c.log(slices.Repeat([]backends.Scope{c.a.Scope(backends.OneEntry, c.e)}, backends.LogLimit+2)...)
		c.expectInsert(round, backends.LogLimit, 0, []backends.Scope{{Family: c.a.Family.Name}}, item(c.a.Entry(2), c.v1))
	}},
}

func (s *suite) claimsAndTime(t *testing.T) {
	c, start := s.newCase(t, planner.String), time.Now()
	held := c.claim("a")
	peer.Await(t, "the claim has lapsed", func() bool { return c.claim("").Owner == "" })
	if took := time.Since(start); took < backends.LeaseTime-100*time.Millisecond {
		t.Errorf("the claim lapsed after %v", took)
	}
	c.expectClaim("b", backends.Marker{Round: held.Round, Owner: "b"})
	c.advance(held, held, false)
}
