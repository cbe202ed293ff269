package backendtest

import (
	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
)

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
		replaced := func(e backends.Entry) backends.Scope {
			s := c.a.Scope(backends.OneEntry, e)
			s.Replaced = true
			return s
		}
		c.b.Peer.AwaitInvalidated(c, replaced(c.e))
		c.b.Hit(c.e, c.v1)
		c.a.Refuse(backends.Publish, c.a.Entry(2), "made up", c.v1)
		c.b.Peer.AwaitInvalidated(c, replaced(c.a.Entry(2)))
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
		for _, e := range []backends.Entry{filled, read} {
			c.b.Read(e, backends.Replace, backends.Granted)
			c.a.Peer.AwaitChanged(c, c.suite.host.Naming.Entry(c.a.Family.Name, e.Key))
		}
	}},
}
