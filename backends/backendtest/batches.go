package backendtest

import (
	"strconv"

	"github.com/cachewrap/cachewrap/backends"
)

var batchChecks = []check{
	{"an empty call is answered", nil, func(c testCase) {
		c.a.Ask()
		c.a.Change()
		c.a.Invalidate()
	}},
	{"a large batch keeps its order", nil, largeBatch},
	{"the reads of a batch are independent", nil, func(c testCase) {
		c.a.Store(c.a.Entry(1), c.v1)
		c.b.Lease(c.a.Entry(2))
		c.b.Read(c.a.Entry(3), backends.Seize, backends.Granted)
		c.a.Store(c.a.Entry(4), c.v1)
		c.a.Store(c.a.Entry(5), c.v1)
		rows := []struct {
			mode  backends.ReadMode
			found bool
			lease backends.Lease
		}{
			{backends.Peek, false, backends.NoLease},
			{backends.Load, true, backends.NoLease},
			{backends.Load, false, backends.Held},
			{backends.Load, false, backends.Exclusive},
			{backends.Seize, true, backends.Granted},
			{backends.Replace, false, backends.Granted},
			{backends.Load, false, backends.Granted},
		}
		var reads []backends.Read
		for n, row := range rows {
			reads = append(reads, backends.Read{Entry: c.a.Entry(n), Mode: row.mode})
		}
		for n, r := range c.a.Ask(reads...) {
			if r.Found != rows[n].found || r.Lease != rows[n].lease {
				c.Errorf("result %d is %+v, want %+v", n, r, rows[n])
			}
		}
	}},
	{"the updates of a batch are independent", nil, func(c testCase) {
		var updates []backends.Update
		for n, op := range []backends.Op{backends.Publish, backends.Publish, backends.Fill, backends.Fill, backends.Release, backends.Renew} {
			u := backends.Update{Entry: c.a.Entry(n), Op: op, Token: c.a.Lease(c.a.Entry(n)), Value: c.v1}
			updates = append(updates, u)
			if n%2 == 1 {
				c.b.Invalidate(c.b.Scope(backends.OneEntry, u.Entry))
			}
		}
		for n, o := range c.a.Change(updates...) {
			if o.Applied != (n%2 == 0) {
				c.Errorf("outcome %d is %+v", n, o)
			}
		}
	}},
}

func largeBatch(c testCase) {
	const size = 300
	value := func(n int) backends.Value { return c.a.Value("v" + strconv.Itoa(n)) }
	reads, updates, scopes := make([]backends.Read, size), make([]backends.Update, size), make([]backends.Scope, size)
	for n := range reads {
		e := c.a.EntryIn(n%101, n)
		reads[n], scopes[n] = backends.Read{Entry: e, Mode: backends.Load}, c.a.Scope(backends.OneEntry, e)
	}
	for n, r := range c.a.Ask(reads...) {
		updates[n] = backends.Update{Entry: reads[n].Entry, Op: backends.Fill, Token: r.Token, Value: value(n)}
	}
	c.a.Change(updates...)
	for n, r := range c.b.Ask(reads...) {
		c.b.Holds(r, value(n))
	}
	c.b.Invalidate(scopes...)
	for n, r := range c.a.Ask(reads...) {
		if r.Found {
			c.Fatalf("entry %d survived", n)
		}
	}
}
