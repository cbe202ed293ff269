package backendtest

import (
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

var updateChecks = []check{
	{"nothing is stored without a token", nil, func(c testCase) {
		c.refuseAll(c.e, "")
		c.refuseAll(c.e, "made up")
		c.a.Lease(c.e)
		c.refuseAll(c.e, "")
		c.refuseAll(c.e, c.a.Lease(c.a.Entry(2)))
		c.b.Miss(c.e)
	}},
	{"Fill and Publish end the lease, and give a new token", nil, func(c testCase) {
		for n, op := range []backends.Op{backends.Fill, backends.Publish} {
			e := c.a.Entry(n)
			lease := c.a.Lease(e)
			filled := c.a.Apply(op, e, lease, c.v1)
			c.otherToken(filled, lease)
			c.refuseAll(e, lease)
			c.sameToken(c.b.Hit(e, c.v1).Token, filled)
		}
	}},
	{"Renew keeps the lease and its token", nil, func(c testCase) {
		token := c.a.Lease(c.e)
		c.a.Apply(backends.Renew, c.e, token, noValue)
		c.sameToken(c.b.Read(c.e, backends.Load, backends.Held).Token, token)
		c.a.Apply(backends.Fill, c.e, token, c.v1)
	}},
	{"Renew keeps a seizure exclusive", nil, func(c testCase) {
		c.a.Apply(backends.Renew, c.e, c.a.Read(c.e, backends.Seize, backends.Granted).Token, noValue)
		c.b.Read(c.e, backends.Load, backends.Exclusive)
	}},
	{"Renew does not recreate a lease", nil, func(c testCase) {
		token := c.a.Lease(c.e)
		c.b.Invalidate(c.b.Scope(backends.OneEntry, c.e))
		c.a.Refuse(backends.Renew, c.e, token, noValue)
		c.otherToken(c.b.Lease(c.e), token)
	}},
	{"Release frees the entry", nil, func(c testCase) {
		for n, mode := range []backends.ReadMode{backends.Load, backends.Seize} {
			e := c.a.Entry(n)
			c.a.Apply(backends.Release, e, c.a.Read(e, mode, backends.Granted).Token, noValue)
			c.b.Lease(e)
			c.a.Read(e, backends.Load, backends.Held)
		}
	}},
	{"Release lets a sharer fill", nil, func(c testCase) {
		token := c.share(c.e)
		c.a.Apply(backends.Release, c.e, token, noValue)
		c.b.Apply(backends.Fill, c.e, token, c.v2)
		c.a.Hit(c.e, c.v2)
	}},
	{"a released lease is granted again under its token", nil, func(c testCase) {
		token := c.share(c.e)
		c.a.Apply(backends.Release, c.e, token, noValue)
		c.sameToken(c.b.Lease(c.e), token)
	}},
	{"Waive without waiters is Release", nil, func(c testCase) {
		c.a.Apply(backends.Waive, c.e, c.a.Lease(c.e), noValue)
		c.share(c.e)
	}},
	{"Waive grants every reader, until a fill", nil, func(c testCase) {
		token := c.waive(c.e)
		c.sameToken(c.b.Lease(c.e), token)
		c.b.Apply(backends.Renew, c.e, token, noValue)
		c.sameToken(c.b.Lease(c.e), token)
		c.b.Apply(backends.Release, c.e, token, noValue)
		c.sameToken(c.a.Lease(c.e), token)
		c.sameToken(c.b.Lease(c.e), token)

		c.b.Apply(backends.Fill, c.e, token, c.v1)
		c.a.Hit(c.e, c.v1)
		c.a.Later(2 * time.Hour).Lease(c.e)
		c.b.Later(2*time.Hour).Read(c.e, backends.Load, backends.Held)
	}},
	{"Waive ends with an invalidation", nil, func(c testCase) {
		token := c.waive(c.e)
		c.b.Invalidate(c.b.Scope(backends.OneEntry, c.e))
		c.otherToken(c.share(c.e), token)
	}},
	{"Extend moves KeepUntil later only", nil, func(c testCase) {
		data := c.a.Data("x")
		token := c.a.Store(c.e, data)
		c.a.Apply(backends.Extend, c.e, token, backends.Value{KeepUntil: c.a.Now.Add(2 * time.Hour)})
		c.b.Apply(backends.Extend, c.e, c.b.Hit(c.e, data).Token, backends.Value{KeepUntil: c.a.Now.Add(time.Minute)})
		r := c.b.Later(90*time.Minute).Hit(c.e, data)
		c.sameToken(r.Token, token)
		if want := c.a.Now.Add(2 * time.Hour); !r.Value.KeepUntil.Equal(want) {
			c.Errorf("KeepUntil = %v, want %v", r.Value.KeepUntil, want)
		}
		c.b.Later(2 * time.Hour).Miss(c.e)
	}},
	{"Extend needs data that is still kept", nil, func(c testCase) {
		later := c.a.Later(2 * time.Hour)
		later.Refuse(backends.Extend, c.e, c.a.Store(c.e, c.a.Data("x")), later.Data(""))
		c.a.Refuse(backends.Extend, c.a.Entry(2), c.a.Lease(c.a.Entry(2)), later.Data(""))
	}},
}

// waive gives up, in process a, a lease that process b waits for, and returns its token.
func (c testCase) waive(e backends.Entry) backends.Token {
	c.Helper()
	token := c.share(e)
	c.a.Apply(backends.Waive, e, token, noValue)
	return token
}
