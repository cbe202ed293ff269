package backendtest

import "github.com/cachewrap/cachewrap/backends"

var invalidationChecks = []check{
	{"Invalidate removes values", nil, func(c testCase) {
		for _, reach := range c.a.Reaches() {
			c.a.Store(c.e, c.v1)
			c.a.Hit(c.e, c.v1)
			c.b.Invalidate(c.b.Scope(reach, c.e))
			c.a.Miss(c.e)
			c.b.Miss(c.e)
		}
		c.a.Lease(c.e)
	}},
	{"Invalidate removes tokens, which never recur", nil, func(c testCase) {
		seen := map[backends.Token]bool{}
		for _, reach := range c.a.Reaches() {
			for _, take := range []func() backends.Token{
				func() backends.Token { return c.a.Lease(c.e) },
				func() backends.Token { return c.share(c.e) },
				func() backends.Token { return c.waive(c.e) },
				func() backends.Token { return c.a.Read(c.e, backends.Seize, backends.Granted).Token },
				func() backends.Token { return c.a.Store(c.e, c.a.Data("x")) },
				func() backends.Token { return c.refresh(c.a, c.a.Store(c.e, c.v1), c.v1, backends.Granted) },
			} {
				token := take()
				if seen[token] {
					c.Fatalf("the token %x recurred", token)
				}
				seen[token] = true
				c.b.Invalidate(c.b.Scope(reach, c.e))
				c.refuseAll(c.e, token)
				c.a.Miss(c.e)
				c.b.Miss(c.e)
			}
		}
	}},
	{"a late fill does not spoil the next load", nil, func(c testCase) {
		for n, reach := range c.a.Reaches() {
			e := c.a.Entry(n)
			old := c.a.Lease(e)
			c.b.Invalidate(c.b.Scope(reach, e))
			fresh := c.b.Lease(e)
			c.refuseAll(e, old)
			c.b.Apply(backends.Fill, e, fresh, c.v2)
			c.refuseAll(e, old)
			c.a.Hit(e, c.v2)
		}
	}},
	{"Invalidate reaches every plan and fingerprint", nil, func(c testCase) {
		for _, other := range c.otherVersions() {
			for _, reach := range c.a.Reaches() {
				c.a.Store(c.e, c.v1)
				other.Apply(backends.Fill, c.e, other.Read(c.e, backends.Seize, backends.Granted).Token, other.Value("false"))
				c.a.Invalidate(c.a.Scope(reach, c.e))
				c.a.Miss(c.e)
				other.Miss(c.e)
			}
		}
	}},
	{"a partition or a family goes whole", nil, func(c testCase) {
		for _, reach := range c.a.Reaches() {
			if reach == backends.Partition || reach == backends.WholeFamily {
				c.a.Store(c.a.Entry(1), c.v1)
				c.a.Store(c.a.Entry(2), c.v2)
				c.a.Store(c.a.Entry(3), c.a.Data("x"))
				c.b.Invalidate(c.b.Scope(reach, c.e))
				// A new entry must not bring its neighbours back.
				c.a.Store(c.a.Entry(10+int(reach)), c.v1)
				for n := 1; n <= 3; n++ {
					c.a.Miss(c.a.Entry(n))
				}
			}
		}
	}},
	{"a match covers the members that meet every condition", partitioned, matchMembers},
	{"Invalidate leaves other families alone", nil, func(c testCase) {
		other := c.a
		other.Family.Name += "-extra"
		other.Store(c.e, c.v1)
		for _, reach := range c.b.Reaches() {
			c.b.Invalidate(c.b.Scope(reach, c.e))
		}
		c.drain()
		other.Hit(c.e, c.v1)
	}},
	{"reclaiming a family spares what was stored since", nil, func(c testCase) {
		c.a.Store(c.a.EntryIn(2, 1), c.v1)
		c.b.Invalidate(c.b.Scope(backends.WholeFamily, c.e))
		c.a.Store(c.e, c.v2)
		token := c.a.Lease(c.a.EntryIn(3, 1))
		c.drain()
		c.a.Hit(c.e, c.v2)
		c.a.Miss(c.a.EntryIn(2, 1))
		c.a.Apply(backends.Fill, c.a.EntryIn(3, 1), token, c.v2)
	}},
}

func (c testCase) drain() {
	c.Helper()
	c.must("Drain", c.b.Peer.Drain(c.Context()))
}

func matchMembers(c testCase) {
	members := []string{"he:1:x", "he:2:x", "he:12:x", "en:1:x", "hebrew:1:x", "1:he:x", "<null>:1:x", "he:1:<null>", "a.c:1:x", "%25:1:x"}
	for _, match := range [][]backends.Condition{
		{{Position: 0, Text: "he"}},
		{{Position: 1, Text: "1"}},
		{{Position: 2, Text: "x"}},
		{{Position: 0, Text: "he"}, {Position: 1, Text: "1"}},
		{{Position: 0, Text: "<null>"}},
		{{Position: 2, Text: "<null>"}},
		{{Position: 0, Text: "a.c"}},
		{{Position: 0, Text: "%25"}},
	} {
		for _, member := range members {
			c.a.Store(backends.Entry{Key: "1", Member: member}, c.v1)
		}
		scope := backends.Scope{Family: c.a.Family.Name, Reach: backends.Matching, Entry: backends.Entry{Key: "1"}, Match: match}
		c.b.Invalidate(scope)
		c.a.Peer.AwaitInvalidated(c, scope)
		for _, member := range members {
			if e := (backends.Entry{Key: "1", Member: member}); scope.Covers(e) {
				c.a.Miss(e)
			}
		}
		c.b.Invalidate(c.b.Scope(backends.Partition, scope.Entry))
	}
}
