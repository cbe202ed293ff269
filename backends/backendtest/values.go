package backendtest

import (
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/backends"
)

var valueChecks = []check{
	{"data is opaque", nil, func(c testCase) {
		var everyByte []byte
		for i := range 256 {
			everyByte = append(everyByte, byte(i))
		}
		for n, text := range []string{"\x00", "1", string(everyByte), strings.Repeat("\r\n", 100_000)} {
			c.a.Store(c.a.Entry(n), c.a.Data(text))
			c.b.Hit(c.a.Entry(n), c.a.Data(text))
		}
	}},
	{"entries, partitions and families are apart", nil, func(c testCase) {
		c.a.Store(c.a.EntryIn(1, 11), c.v1)
		c.b.Miss(c.a.EntryIn(1, 1))
		c.b.Miss(c.a.EntryIn(11, 1))
		c.b.Miss(c.a.EntryIn(2, 11))
		c.b.Family.Name += "-extra"
		c.b.Miss(c.a.EntryIn(1, 11))
	}},
	{"data is kept until KeepUntil, rounded up to a millisecond at most", nil, func(c testCase) {
		const life = time.Hour + 500*time.Microsecond
		data := backends.Value{Data: []byte("x"), KeepUntil: c.a.Now.Add(life)}
		c.a.Store(c.e, data)
		got := c.b.Later(life-1).Hit(c.e, data).Value.KeepUntil
		if late := got.Sub(data.KeepUntil); late < 0 || late >= time.Millisecond {
			c.Errorf("KeepUntil = %v, want %v", got, data.KeepUntil)
		}
		c.b.Later(life + time.Millisecond).Miss(c.e)
	}},
	{"a zero KeepUntil is never", nil, func(c testCase) {
		c.v1.KeepUntil = time.Time{}
		c.a.Store(c.e, c.v1)
		if got := c.b.Later(100*365*24*time.Hour).Hit(c.e, c.v1).Value.KeepUntil; !got.IsZero() {
			c.Errorf("KeepUntil = %v", got)
		}
	}},
	{"a value that has already run out is not kept", nil, func(c testCase) {
		c.v1.KeepUntil = c.a.Now.Add(-time.Second)
		c.a.Store(c.e, c.v1)
		c.b.Lease(c.e)
	}},
	{"a busy partition prolongs nothing", partitioned, func(c testCase) {
		const life = time.Hour + 500*time.Microsecond
		c.a.Store(c.a.Entry(2), c.a.Later(time.Hour).Value("true"))
		c.v1.KeepUntil = c.a.Now.Add(life)
		c.a.Store(c.e, c.v1)
		later := c.a.Later(time.Minute)
		later.Store(c.a.Entry(3), later.Value("true"))
		gone := life + time.Millisecond
		if c.v1.Label != "" {
			gone = life
		}
		if got := c.b.Hit(c.e, c.v1).Value.KeepUntil; got.IsZero() || got.After(c.a.Now.Add(gone)) {
			c.Errorf("KeepUntil = %v, want at most %v", got, c.a.Now.Add(gone))
		}
		c.b.Later(gone).Miss(c.e)
	}},
	{"a label that ran out does not return with its set", withSets, func(c testCase) {
		c.a.Store(c.e, c.v1)
		later := c.a.Later(2 * time.Hour)
		later.Store(c.a.Entry(2), later.Value("true"))
		later.Miss(c.e)
	}},
	{"a fill replaces a label or data with either", withSets, func(c testCase) {
		for _, value := range []backends.Value{c.v1, c.v2, c.a.Data("x"), c.v1, c.a.Value("-7"), c.a.Value("a%20b:c")} {
			c.a.Apply(backends.Fill, c.e, c.a.Read(c.e, backends.Seize, backends.Granted).Token, value)
			c.b.Hit(c.e, value)
		}
	}},
	{"labels of another fingerprint are not seen", withSets, func(c testCase) {
		c.a.Store(c.e, c.v1)
		c.b.Family.Fingerprint++
		c.b.Store(c.e, c.v2)
		c.b.Hit(c.e, c.v2)
		c.a.Hit(c.e, c.v1)
	}},
	{"data is seen under any plan and fingerprint", nil, func(c testCase) {
		c.a.Store(c.e, c.a.Data("x"))
		for _, other := range c.otherVersions() {
			other.Hit(c.e, c.a.Data("x"))
		}
	}},
}
