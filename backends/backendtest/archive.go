package backendtest

import (
	"errors"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/internal/peer"
)

func archiveOf(v peer.View) backends.Archive { return v.Peer.Backend.(backends.Archive) }

// expectScan checks that a scan by process b finds these items and no others.
func (c testCase) expectScan(want ...backends.Item) {
	c.Helper()
	found := map[backends.Entry]backends.Value{}
	c.must("Scan", archiveOf(c.b).Scan(c.Context(), c.b.Family, c.b.Now, func(items []backends.Item) error {
		for _, item := range items {
			found[item.Entry] = item.Value
		}
		return nil
	}))
	if len(found) != len(want) {
		c.Fatalf("the scan found %d entries, want %d", len(found), len(want))
	}
	for _, item := range want {
		got := found[item.Entry]
		if got.Label != item.Label || string(got.Data) != string(item.Data) || !got.KeepUntil.Equal(item.KeepUntil) {
			c.Fatalf("the scan found %+v for %v, want %+v", got, item.Entry, item.Value)
		}
	}
}

// saved is a value that a snapshot can have. Under custom naming that is never a label.
func (c testCase) saved(text string) backends.Value {
	if c.suite.host.Naming.Reversible() {
		return c.a.Value(text)
	}
	return c.a.Data(text)
}

// insert inserts the items in process a.
func (c testCase) insert(round string, seen int, items ...backends.Item) backends.Insertion {
	c.Helper()
	result, err := archiveOf(c.a).Insert(c.Context(), c.a.Family, c.a.Now, round, seen, items)
	c.must("Insert", err)
	return result
}

// expectInsert checks an insertion into a round that is not over.
func (c testCase) expectInsert(round string, seen, stored int, unseen []backends.Scope, items ...backends.Item) {
	c.Helper()
	got := c.insert(round, seen, items...)
	if got.Over || got.Stored != stored || !slices.EqualFunc(got.News, unseen, sameScope) {
		c.Fatalf("Insert gave %+v, want %d stored and the unseen scopes %+v", got, stored, unseen)
	}
}

func item(e backends.Entry, v backends.Value) backends.Item { return backends.Item{Entry: e, Value: v} }

var scanChecks = []check{
	{"a scan finds every value that was inserted or filled", nil, func(c testCase) {
		c.expectScan()
		var items []backends.Item
		for n := range 600 { // more than a store is likely to keep compactly, and return in one page
			items = append(items, item(c.a.EntryIn(max(n-590, 0), n), c.saved([]string{"true", "false"}[n%2])))
		}
		items = append(items, item(c.a.EntryIn(20, 1), backends.Value{Data: []byte("\x00for ever\n")}))
		c.expectInsert(c.claim("a").Round, 0, len(items), nil, items...)
		filled := item(c.a.EntryIn(21, 1), c.saved("true"))
		c.a.Store(filled.Entry, filled.Value)
		c.expectScan(append(items, filled)...)
	}},
	{"a scan finds no lease, nothing that ran out or was invalidated, and no other family", nil, func(c testCase) {
		c.a.Store(c.a.Entry(2), c.saved("true"))
		c.a.Invalidate(c.a.Scope(backends.WholeFamily, c.e))
		c.a.Store(c.e, c.saved("true"))
		c.a.Lease(c.a.Entry(3))
		c.a.Store(c.a.Entry(4), c.saved("true"))
		c.a.Invalidate(c.a.Scope(backends.OneEntry, c.a.Entry(4)))
		other := c.a
		other.Family.Name += "-extra"
		other.Store(c.a.Entry(5), c.saved("true"))
		c.expectScan(item(c.e, c.saved("true")))
		c.b = c.b.Later(2 * time.Hour)
		c.expectScan()
	}},
	{"a scan ends with the error of yield", nil, func(c testCase) {
		c.a.Store(c.e, c.saved("true"))
		stop := errors.New("stop")
		if err := archiveOf(c.b).Scan(c.Context(), c.b.Family, c.b.Now, func([]backends.Item) error { return stop }); !errors.Is(err, stop) {
			c.Errorf("Scan gave %v", err)
		}
	}},
}

var insertChecks = []check{
	{"an inserted value is an ordinary one", nil, func(c testCase) {
		for _, reach := range c.a.Reaches() {
			c.expectInsert(c.claim("a").Round, 0, 1, nil, item(c.e, c.v1))
			c.b.Hit(c.e, c.v1)
			c.b.Later(time.Hour + time.Millisecond).Miss(c.e)
			c.b.Invalidate(c.b.Scope(reach, c.e))
			c.b.Miss(c.e)
		}
	}},
	{"an insertion leaves a value and another's load alone", nil, func(c testCase) {
		loading := c.a.Entry(2)
		c.b.Store(c.e, c.v2)
		token := c.b.Read(loading, backends.Seize, backends.Granted).Token
		c.expectInsert(c.claim("a").Round, 0, 1, nil, item(c.e, c.v1), item(loading, c.v1), item(c.a.Entry(3), c.v1))
		c.b.Hit(c.e, c.v2)
		c.b.Miss(loading)
		c.b.Apply(backends.Fill, loading, token, c.v2)
	}},
	{"an insertion follows another process's change of generation", nil, func(c testCase) {
		c.a.Store(c.e, c.v2)
		c.b.Invalidate(c.b.Scope(backends.WholeFamily, c.e))
		c.expectInsert(c.claim("a").Round, 0, 1, nil, item(c.e, c.v1))
		c.b.Hit(c.e, c.v1)
	}},
	{"an insertion leaves out what the log covers, and nothing else", nil, func(c testCase) {
		round := c.claim("a").Round
		for seen, reach := range c.a.Reaches() {
			e := c.a.EntryIn(seen, 1)
			scope := c.b.Scope(reach, e)
			c.log(scope)
			items := []backends.Item{item(e, c.v1), item(c.a.EntryIn(seen, 2), c.v1), item(c.a.EntryIn(seen+10, 1), c.v1)}
			stored := map[backends.Reach]int{backends.OneEntry: 2, backends.Matching: 2, backends.Partition: 1}[reach]
			c.expectInsert(round, seen, stored, []backends.Scope{scope}, items...)
			for _, it := range items {
				if scope.Covers(it.Entry) {
					c.b.Lease(it.Entry)
				} else {
					c.b.Hit(it.Entry, c.v1)
				}
			}
		}
	}},
	{"nothing is inserted outside its round", nil, func(c testCase) {
		over := func(round string) {
			c.Helper()
			if got := c.insert(round, 0, item(c.e, c.v1)); !got.Over || got.Stored != 0 {
				c.Errorf("Insert gave %+v", got)
			}
			c.b.Miss(c.e)
		}
		over("none")
		over("")
		held := c.claim("a")
		over("another")
		c.advance(held, backends.Marker{Round: held.Round, Warm: true}, true)
		over(held.Round)
	}},
}

func sameScope(a, b backends.Scope) bool {
	return a.Family == b.Family && a.Reach == b.Reach && a.Entry == b.Entry && a.Replaced == b.Replaced && slices.Equal(a.Match, b.Match)
}
