package httpcache

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/internal/scan"
)

// codecName is part of the fingerprint of stored values. Change it with the format. A new flag needs no change if
// the response is still right without it, since a reader ignores the flags that it does not know, and drops them
// when it writes.
const codecName = "httpcache-1"

const (
	flagNeverStale = 1 << iota
	flagOwnETag
	// The bits from here on are sharingFlags.
)

// marshal writes each number as a varint, and each text or list after its length.
func marshal(rs Responses) ([]byte, error) {
	size := 0
	for _, r := range rs.variants {
		size += r.size() + 256
	}
	e := encoder{make([]byte, 0, size)}
	e.number(int64(len(rs.variants)))
	for _, r := range rs.variants {
		e.response(r)
	}
	return e.data, nil
}

type encoder struct{ data []byte }

func (e *encoder) response(r *response) {
	e.number(int64(r.status))
	e.number(bit(r.neverStale, flagNeverStale) | bit(r.ownETag, flagOwnETag) | int64(r.sharedWith&sharingFlags))
	e.number(int64(r.sharedWith.credentials()))
	e.number(r.born.UnixNano())
	e.number(int64(r.lifetime))
	e.number(int64(r.staleWhileRevalidate))
	e.number(int64(r.staleIfError))
	e.number(r.retainedUntil.UnixNano())
	e.number(r.modified.Unix())
	e.text(r.etag)
	e.text(r.lastModified)
	e.text(r.stamp)
	e.texts(r.vary)
	e.bytes(r.selector[:])
	e.number(int64(len(r.fields)))
	for _, f := range r.fields {
		e.text(f.name)
		e.number(bit(f.added, 1))
		e.texts(f.values)
	}
	e.bytes(r.body)
}

func bit(set bool, value int64) int64 {
	if set {
		return value
	}
	return 0
}

func (e *encoder) number(n int64) { e.data = binary.AppendVarint(e.data, n) }

func (e *encoder) bytes(b []byte) {
	e.number(int64(len(b)))
	e.data = append(e.data, b...)
}

func (e *encoder) text(s string) { e.bytes([]byte(s)) }

func (e *encoder) texts(list []string) {
	e.number(int64(len(list)))
	for _, s := range list {
		e.text(s)
	}
}

var errMalformed = errors.New("httpcache: the stored responses are malformed")

func unmarshal(data []byte) (Responses, error) {
	d := decoder{scan.Scanner{Rest: data}}
	var rs Responses
	for n := d.length(); n > 0 && !d.Failed; n-- {
		rs.variants = append(rs.variants, d.response())
	}
	if d.Failed || d.More() {
		return Responses{}, errMalformed
	}
	return rs, nil
}

type decoder struct{ scan.Scanner }

func (d *decoder) response() *response {
	r := &response{status: int(d.Signed())}
	flags := d.Signed()
	r.neverStale, r.ownETag = flags&flagNeverStale != 0, flags&flagOwnETag != 0
	r.sharedWith = sharing(d.Signed())&^sharingFlags | sharing(flags)&sharingFlags
	r.born = time.Unix(0, d.Signed())
	r.lifetime = time.Duration(d.Signed())
	r.staleWhileRevalidate = time.Duration(d.Signed())
	r.staleIfError = time.Duration(d.Signed())
	r.retainedUntil = time.Unix(0, d.Signed())
	r.modified = time.Unix(d.Signed(), 0)
	r.etag = d.text()
	r.lastModified = d.text()
	r.stamp = d.text()
	r.vary = d.texts()
	selector := d.bytes()
	copy(r.selector[:], selector)
	for n := d.length(); n > 0 && !d.Failed; n-- {
		r.fields = append(r.fields, headerField{name: d.text(), added: d.Signed() != 0, values: d.texts()})
	}
	r.body = slices.Clone(d.bytes()) // or one variant would keep the bodies of all in memory
	if len(selector) != len(r.selector) || r.status < 200 || r.status > 999 {
		d.Fail()
	}
	return r
}

// length is never above the bytes that are left, since each item takes at least one.
func (d *decoder) length() int {
	n := d.Signed()
	if n < 0 || n > int64(len(d.Rest)) {
		d.Fail()
		return 0
	}
	return int(n)
}

func (d *decoder) bytes() []byte { return d.Take(uint64(d.length())) }

func (d *decoder) text() string { return string(d.bytes()) }

func (d *decoder) texts() (list []string) {
	for n := d.length(); n > 0 && !d.Failed; n-- {
		list = append(list, d.text())
	}
	return list
}
