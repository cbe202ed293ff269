package httpcache

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// conditional returns the request's header with the stored validators in place of the client's.
func (x *exchange) conditional(request http.Header) http.Header {
	h := request.Clone()
	delete(h, "If-None-Match")
	delete(h, "If-Modified-Since")
	if x.old.etag != "" && !x.old.ownETag {
		h.Set("If-None-Match", x.old.etag)
	}
	if x.old.lastModified != "" {
		h.Set("If-Modified-Since", x.old.lastModified)
	}
	return h
}

// freshen updates the old variant from a 304, by RFC 9111 section 4.3.4.
func (x *exchange) freshen(h head, now time.Time) {
	old := x.old
	if tag := first(h.whole, "Etag"); tag != "" && !old.ownETag && !field.SameTag(tag, old.etag) {
		x.substitute = old // the handler has validated it, but the 304's fields describe another response
		x.decline(old.status)
		return
	}
	updates := slices.DeleteFunc(h.fields, func(f headerField) bool { return describesBody(f.name) || len(f.values) == 0 })
	for i, f := range updates {
		if f.name == "Vary" {
			// The body was chosen by all that the first response named, which a 304 may not repeat.
			updates[i].values = unionOfVary(old.fields, f.values)
		}
	}
	kept := slices.DeleteFunc(slices.Clone(old.fields), func(f headerField) bool { return f.name == "Date" || hasField(updates, f.name) })
	merged := head{old.status, x.outer.Clone(), append(kept, updates...), h.delay}
	applyFields(merged.whole, merged.fields)
	merged.whole["Age"], merged.whole["Set-Cookie"] = h.whole["Age"], h.whole["Set-Cookie"]
	next, storable := x.parse(merged, now)
	next.body, next.ownETag, x.substitute = old.body, old.ownETag, next
	switch {
	case !storable:
		x.decline(old.status)
	// Every request validates a response without a lifetime, so writing its body to the backend each time gains nothing.
	case next.lifetime == 0 && old.lifetime == 0 && next.neverStale && now.Sub(old.born) < validatorTime/2 && sameFields(old, next),
		// The old response's permission does not cover fields that were written for one user.
		!x.permitsSharing(h, next.lifetime) && !sameFields(old, next):
		x.runs.noteUse(x.lookup, unshared)
		x.storeNothing()
	default:
		x.next, x.head = next, merged
	}
}

// permitsSharing reports whether a 304's own directives let others have its fields.
func (x *exchange) permitsSharing(h head, lifetime time.Duration) bool {
	own := &response{sharedWith: sharing(sharedWith(x.policyOf(h.whole).Control, lifetime))}
	return x.mayShare(own) && x.allowsCookie(h, own)
}

func unionOfVary(stored []headerField, lines []string) []string {
	lines = slices.Concat(valuesOf(stored, "Vary"), lines)
	if names, ok := field.ParseVary(lines); ok {
		return []string{strings.Join(names, ", ")}
	}
	return lines
}

// sameFields leaves Date aside.
func sameFields(a, b *response) bool {
	return len(a.fields) == len(b.fields) && !slices.ContainsFunc(b.fields, func(f headerField) bool {
		return f.name != "Date" && !slices.ContainsFunc(a.fields, func(g headerField) bool {
			return f.name == g.name && slices.Equal(f.values, g.values)
		})
	})
}
