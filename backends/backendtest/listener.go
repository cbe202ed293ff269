package backendtest

import (
	"context"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
)

// changeTime is how long a backend has to show that it calls Changed at all.
const changeTime = 2 * time.Second

var listenerChecks = []check{
	{"Invalidate is reported to others, after it took effect", nil, func(c testCase) {
		for _, reach := range c.a.Reaches() {
			c.a.Store(c.e, c.v1)
			scope, done := c.b.Scope(reach, c.e), make(chan error, 1)
			go func() { done <- c.b.Peer.Invalidate(c.Context(), []backends.Scope{scope}) }()
			c.a.Peer.AwaitInvalidated(c, scope)
			c.a.Miss(c.e)
			c.must("Invalidate", <-done)
		}
	}},
	{"Invalidate is reported also where nothing is stored", nil, func(c testCase) {
		for _, reach := range c.a.Reaches() {
			c.b.Invalidate(c.b.Scope(reach, c.e))
			c.a.Peer.AwaitInvalidated(c, c.b.Scope(reach, c.e))
		}
	}},
	{"Publish is reported, applied or not", nil, func(c testCase) {
		c.a.Apply(backends.Publish, c.e, c.a.Read(c.e, backends.Replace, backends.Granted).Token, c.v1)
		c.b.Peer.AwaitInvalidated(c, c.replaced(c.e))
		c.b.Hit(c.e, c.v1)
		c.a.Refuse(backends.Publish, c.a.Entry(2), "made up", c.v1)
		c.b.Peer.AwaitInvalidated(c, c.replaced(c.a.Entry(2)))
	}},
	{"neither a fill nor a process's own Invalidate is reported", nil, func(c testCase) {
		c.b.Store(c.e, c.v1)
		own, marker := c.a.Scope(backends.OneEntry, c.e), c.a.Scope(backends.Partition, c.e)
		c.a.Invalidate(own)
		c.b.Invalidate(marker)
		c.a.Peer.AwaitInvalidated(c, marker)
		if peer.Includes(c.a.Peer.Heard().Invalidated, own) {
			c.Error("the entry was reported as invalidated")
		}
	}},
	{"the end of a lease is reported to those who wait", nil, func(c testCase) {
		for n, op := range []backends.Op{backends.Fill, backends.Release, backends.Waive} {
			e := c.a.Entry(n)
			c.a.Apply(op, e, c.share(e), c.v1)
			c.awaitSettled(e)
		}
	}},
	{"a change is reported to those who filled or read the entry", exact, func(c testCase) {
		filled, read := c.a.Entry(1), c.a.Entry(2)
		c.a.Store(filled, c.v1)
		c.b.Store(read, c.v1)
		c.a.Hit(read, c.v1)
		c.b.Read(filled, backends.Replace, backends.Granted)
		c.b.Read(read, backends.Replace, backends.Granted)
		if !peer.Within(changeTime, func() bool { return len(c.a.Peer.Heard().Changed) > 0 }) {
			c.Skip("the backend reports no changes, which the contract allows")
		}
		for _, e := range []backends.Entry{filled, read} {
			c.a.Peer.AwaitChanged(c, c.suite.host.Naming.Entry(c.a.Family.Name, e.Key))
		}
	}},
}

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
		published := c.replaced(c.a.Entry(2))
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
		peer.Close(c, closed)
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

// replaced is the scope that a Publish of e reports.
func (c testCase) replaced(e backends.Entry) backends.Scope {
	return backends.Scope{Family: c.a.Family.Name, Reach: backends.OneEntry, Entry: e, Replaced: true}
}
