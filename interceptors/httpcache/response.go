package httpcache

import (
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// response is one stored response, with all that a hit needs already parsed. Once stored it never changes.
//
// The names, kinds and order of its fields are part of the fingerprint of stored values. If they change, no other
// version can read what this one stores.
type response struct {
	status int
	fields []headerField
	body   []byte

	// The request must have this stamp, and this selector for the fields that vary names.
	stamp    string
	vary     []string
	selector field.Selector

	// born is when its age was zero.
	born                               time.Time
	lifetime                           time.Duration
	staleWhileRevalidate, staleIfError time.Duration
	// retainedUntil is when it goes, however fresh it is.
	retainedUntil time.Time
	// neverStale says that it must be validated once it is stale, whatever else it or a request allows.
	neverStale bool
	// sharedWith says which requests may get it.
	sharedWith sharing

	// etag and lastModified are as the response has them. ownETag says that the handler does not know the tag.
	etag, lastModified string
	ownETag            bool
	// modified is the time of Last-Modified, or else of Date.
	modified time.Time
}

// sharing holds the most credentials that a request may carry, in its two low bits, and the flags below.
// The flags are stored as they are.
type sharing uint8

const (
	// checked is missing if an earlier version stored the response.
	checked sharing = 4 << iota
	// byCoding lets any request that accepts the body's coding have it. The selector is then that of a request which
	// accepts nothing else.
	byCoding
	// sawIgnoredParams says that its request had parameters which the key leaves out, and it did not repeat them.
	sawIgnoredParams

	sharingFlags = checked | byCoding | sawIgnoredParams
)

func (s sharing) credentials() credentials { return credentials(s &^ sharingFlags) }

func (s sharing) has(flag sharing) bool { return s&flag != 0 }

const (
	// validatorTime is how long a stale response is kept if a 304 could make it fresh again.
	validatorTime = time.Hour
	// maxHeaderSize bounds the names and values of a stored response.
	maxHeaderSize = 64 << 10
)

func (r *response) age(now time.Time) time.Duration { return max(now.Sub(r.born), 0) }

// staleness is negative while the response is fresh.
func (r *response) staleness(now time.Time) time.Duration { return r.age(now) - r.lifetime }

// staleWithin reports whether the response is fresh, or may be served stale and has been so for less than grace.
func (r *response) staleWithin(now time.Time, grace time.Duration) bool {
	stale := r.staleness(now)
	return stale < 0 || !r.neverStale && stale < grace
}

// coding returns the stored body's content coding, or "" if it has several.
func (r *response) coding() string { return field.Coding(valuesOf(r.fields, "Content-Encoding")) }

// sharedCoding returns the coding that a request need only accept, or "".
func (r *response) sharedCoding() string {
	if r.sharedWith.has(byCoding) {
		return r.coding()
	}
	return ""
}

func (r *response) handlerCanValidate() bool {
	return r.status >= 200 && r.status < 300 && (r.etag != "" && !r.ownETag || r.lastModified != "")
}

func (r *response) keepUntil() time.Time {
	var grace time.Duration
	if !r.neverStale {
		grace = max(r.staleWhileRevalidate, r.staleIfError)
	}
	if r.handlerCanValidate() {
		grace = max(grace, validatorTime)
	}
	return r.born.Add(r.lifetime).Add(grace)
}

func (r *response) size() int {
	n := len(r.body)
	for _, f := range r.fields {
		n += len(f.name)
		for _, value := range f.values {
			n += len(value)
		}
	}
	return n
}
