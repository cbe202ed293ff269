package backendtest

import (
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
)

var readChecks = []check{
	{"Peek takes no lease", nil, func(c testCase) {
		c.a.Miss(c.e)
		c.b.Lease(c.e)
	}},
	{"Peek leaves a lease alone", nil, func(c testCase) {
		token := c.a.Lease(c.e)
		c.b.Miss(c.e)
		c.a.Apply(backends.Fill, c.e, token, c.v1)
	}},
	{"Load takes no lease beside a value", nil, func(c testCase) {
		c.a.Store(c.e, c.v1)
		c.sameToken(c.b.Hit(c.e, c.v1).Token, c.a.Hit(c.e, c.v1).Token)
	}},
	{"Load does not make a process wait for itself", nil, func(c testCase) {
		token := c.a.Lease(c.e)
		c.sameToken(c.a.Lease(c.e), token)
	}},
	{"Load grants one of two racing processes", nil, func(c testCase) {
		for n := range 20 {
			var first, second backends.Result
			var wg sync.WaitGroup
			wg.Go(func() { first = c.a.Try(c.a.Entry(n), backends.Load) })
			wg.Go(func() { second = c.b.Try(c.a.Entry(n), backends.Load) })
			wg.Wait()
			if min(first.Lease, second.Lease) != backends.Granted || max(first.Lease, second.Lease) != backends.Held {
				c.Fatalf("got %+v and %+v", first, second)
			}
			c.sameToken(first.Token, second.Token)
		}
	}},
	{"a held lease can be filled, and the first fill wins", nil, func(c testCase) {
		token := c.share(c.e)
		c.b.Apply(backends.Fill, c.e, token, c.v2)
		c.a.Refuse(backends.Fill, c.e, token, c.v1)
		c.a.Hit(c.e, c.v2)
	}},
	{"Refresh is Load where there is no value", nil, func(c testCase) {
		token := c.a.Read(c.e, backends.Refresh, backends.Granted).Token
		c.sameToken(c.b.Read(c.e, backends.Refresh, backends.Held).Token, token)
	}},
	{"Refresh takes a lease beside the value that it saw", nil, func(c testCase) {
		c.a.Store(c.e, c.v1)
		token := c.refresh(c.a, c.a.Hit(c.e, c.v1).Token, c.v1, backends.Granted)
		c.refresh(c.b, c.b.Hit(c.e, c.v1).Token, c.v1, backends.Held)
		c.a.Apply(backends.Fill, c.e, token, c.v2)
		c.b.Hit(c.e, c.v2)
	}},
	{"Refresh accepts the token of a fill", nil, func(c testCase) {
		c.refresh(c.a, c.a.Store(c.e, c.v1), c.v1, backends.Granted)
	}},
	{"Refresh takes no lease beside a newer value", nil, func(c testCase) {
		seen := c.a.Store(c.e, c.a.Data("old"))
		c.b.Apply(backends.Fill, c.e, c.refresh(c.b, seen, c.a.Data("old"), backends.Granted), c.v2)
		c.refresh(c.a, seen, c.v2, backends.NoLease)
	}},
	{"Seize stops a load, and keeps others from filling", nil, func(c testCase) {
		old := c.a.Lease(c.e)
		seized := c.b.Read(c.e, backends.Seize, backends.Granted).Token
		c.refuseAll(c.e, old)
		c.a.Read(c.e, backends.Load, backends.Exclusive)
		c.b.Read(c.e, backends.Load, backends.Exclusive)
		c.b.Apply(backends.Fill, c.e, seized, c.v2)
		c.a.Hit(c.e, c.v2)
	}},
	{"Seize keeps the value", nil, func(c testCase) {
		c.a.Store(c.e, c.v1)
		seized := c.b.Holds(c.b.Read(c.e, backends.Seize, backends.Granted), c.v1).Token
		c.refresh(c.a, c.a.Hit(c.e, c.v1).Token, c.v1, backends.Exclusive)
		c.b.Apply(backends.Release, c.e, seized, noValue)
		c.a.Hit(c.e, c.v1)
	}},
	{"the last to seize wins", nil, func(c testCase) {
		first := c.a.Read(c.e, backends.Seize, backends.Granted).Token
		second := c.b.Read(c.e, backends.Replace, backends.Granted).Token
		c.refuseAll(c.e, first)
		c.b.Apply(backends.Fill, c.e, second, c.v2)
	}},
	{"Replace removes the value under every plan and fingerprint", nil, func(c testCase) {
		for n, other := range c.otherVersions() {
			e := c.a.Entry(n)
			c.a.Store(e, c.v1)
			if r := other.Read(e, backends.Replace, backends.Granted); r.Found {
				c.Fatalf("Replace found %+v", r.Value)
			}
			c.a.Miss(e)
			c.a.Read(e, backends.Load, backends.Exclusive)
		}
	}},
	{"a value that has run out is a miss with a lease", nil, func(c testCase) {
		c.a.Store(c.e, c.v1)
		later := c.b.Later(2 * time.Hour)
		later.Store(c.e, later.Value("false"))
		later.Hit(c.e, c.v2)
	}},
}

// refresh makes a Refresh read, checks that it finds the value and gets the wanted lease, and returns the token.
func (c testCase) refresh(v peer.View, seen backends.Token, value backends.Value, want backends.Lease) backends.Token {
	c.Helper()
	r := v.Holds(v.Ask(backends.Read{Entry: c.e, Mode: backends.Refresh, Seen: seen})[0], value)
	if r.Lease != want {
		c.Fatalf("Refresh gave lease %d, want %d", r.Lease, want)
	}
	return r.Token
}
