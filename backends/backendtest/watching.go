package backendtest

import (
	"context"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
)

var watchingChecks = []check{
	{"Watch has each fill reported, after it took effect", nil, func(c testCase) {
		c.must("Watch", c.b.Peer.Watch(c.Context(), c.b.Family.Name))
		for n := range 2 {
			e := c.a.EntryIn(n, n)
			c.a.Store(e, c.v1)
			c.awaitSettled(e)
			c.b.Hit(e, c.v1)
		}
	}},
	{"a watched fill is no invalidation", nil, func(c testCase) {
		c.must("Watch", c.b.Peer.Watch(c.Context(), c.b.Family.Name))
		c.a.Store(c.e, c.v1)
		c.must("Hear", c.b.Peer.Hear(c.Context()))
		if peer.Includes(c.b.Peer.Heard().Invalidated, c.b.Scope(backends.OneEntry, c.e)) {
			c.Error("the entry was reported as invalidated")
		}
	}},
	{"Hear waits for every earlier Invalidate and Publish", nil, func(c testCase) {
		expectReported := func(s backends.Scope) {
			c.Helper()
			c.must("Hear", c.b.Peer.Hear(c.Context()))
			if !peer.Includes(c.b.Peer.Heard().Invalidated, s) {
				c.Errorf("%+v has not been reported", s)
			}
		}
		for _, reach := range c.a.Reaches() {
			c.a.Invalidate(c.a.Scope(reach, c.e))
			expectReported(c.a.Scope(reach, c.e))
		}
		published := c.a.Scope(backends.OneEntry, c.a.Entry(2))
		published.Replaced = true
		c.a.Apply(backends.Publish, published.Entry, c.a.Read(published.Entry, backends.Replace, backends.Granted).Token, c.v1)
		expectReported(published)
	}},
	{"Publish after Seize removes the value under every plan and fingerprint", partitioned, func(c testCase) {
		for n, other := range c.otherVersions() {
			e := c.a.Entry(n)
			other.Store(e, other.Value("true"))
			c.a.Apply(backends.Publish, e, c.a.Read(e, backends.Seize, backends.Granted).Token, c.v2)
			if r := other.Try(e, backends.Peek); r.Err != nil || r.Found && string(r.Value.Data) != string(c.v2.Data) || r.Value.Label != "" {
				c.Errorf("under %v the old version finds %+v", other.Family.Storage, r)
			}
		}
	}},
	{"Peek shows the token of a lease", nil, func(c testCase) {
		c.a.Store(c.e, c.v1)
		token := c.a.Read(c.e, backends.Replace, backends.Granted).Token
		c.sameToken(c.b.Read(c.e, backends.Peek, backends.NoLease).Token, token)
	}},
	{"Watch and Hear fail once their context or the backend has ended", exact, func(c testCase) {
		ended, cancel := context.WithCancel(c.Context())
		cancel()
		closed := peer.Connect(c, c.suite.open(), c.suite.host)
		c.close(closed)
		for p, ctx := range map[*peer.Peer]context.Context{c.a.Peer: ended, closed: c.Context()} {
			if p.Watch(ctx, c.a.Family.Name) == nil {
				c.Error("Watch succeeded")
			}
			if p.Hear(ctx) == nil {
				c.Error("Hear succeeded")
			}
		}
	}},
}

func (c testCase) awaitSettled(e backends.Entry) {
	c.Helper()
	peer.Await(c, "Settled is called", func() bool { return peer.Includes(c.b.Peer.Heard().Settled, c.b.Scope(backends.OneEntry, e)) })
}
