package httpcache

import (
	"net/http"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// Responses is what one entry holds: the stored variants of a page. It is opaque, and serves as the result type
// of a key that is given to [Key] or [UserKey].
type Responses struct {
	// variants is newest first, and never changes. All are in one entry, so that one invalidation removes them
	// and refuses every running load that could bring one back.
	variants []*response
}

// find returns the newest variant that v selects, or nil.
func (rs Responses) find(v *lookup) *response {
	m := matcher{header: v.header, stamp: v.stamp}
	for _, r := range rs.variants {
		if m.matches(r) && v.trusts(r, rs) && !v.mayLoseParams(r) {
			return r
		}
	}
	return nil
}

// replace returns rs with next, which may be nil, in place of the variants that v selects.
func (rs Responses) replace(v *lookup, next *response) Responses {
	var kept []*response
	room, now, m := v.maxEntrySize(), time.Now(), matcher{header: v.header, stamp: v.stamp}
	if next != nil {
		kept, room = append(kept, next), room-next.size()
	}
	for _, r := range rs.variants {
		if m.matches(r) || !now.Before(r.keepUntil()) || !now.Before(r.retainedUntil) {
			continue
		}
		room -= r.size()
		if room < 0 || len(kept) == v.maxVariants {
			break
		}
		kept = append(kept, r)
	}
	return Responses{kept}
}

func (c *config) maxEntrySize() int { return 4*c.maxBodySize + maxHeaderSize }

// timeToKeep is the entry's TTL: until no variant is of use, but no longer than the retention of the oldest.
// Otherwise each new variant would renew the others.
func (rs Responses) timeToKeep() (d time.Duration) {
	for _, r := range rs.variants {
		d = max(d, time.Until(r.keepUntil()))
	}
	for _, r := range rs.variants {
		d = min(d, time.Until(r.retainedUntil))
	}
	return d
}

// matcher tells which variants a request selects. It computes the selector once for those that vary alike.
type matcher struct {
	header http.Header
	stamp  string

	names    []string
	coding   string
	selector field.Selector
}

func (m *matcher) matches(r *response) bool {
	coding := r.sharedCoding()
	if r.stamp != m.stamp || coding != "" && !field.AcceptsCoding(m.header["Accept-Encoding"], coding) {
		return false
	}
	if !slices.Equal(m.names, r.vary) || m.coding != coding {
		m.names, m.coding, m.selector = r.vary, coding, field.Select(m.header, r.vary, coding)
	}
	return m.selector == r.selector
}

// setSelector says which later requests get r, whose Vary field was sent as lines. It reports whether any can.
func (x *exchange) setSelector(r *response, lines []string) (ok bool) {
	// A handler may leave Vary out of its default response, which must not hide the others (RFC 9111 section 4.1).
	names := slices.Concat(lines, x.previous.varyOf(x.stamp))
	if hasField(r.fields, "Content-Encoding") {
		// A compressor that forgets Vary must not break the clients that cannot decode.
		names = append(names, "Accept-Encoding")
	}
	r.vary, ok = field.ParseVary(names)
	if slices.Contains(r.vary, "Accept-Encoding") && x.suitsAllWhoAcceptIt(r, lines) {
		r.sharedWith |= byCoding
	}
	r.selector = field.Select(x.header, r.vary, r.sharedCoding())
	return ok
}

// suitsAllWhoAcceptIt reports whether r may go to every client that accepts its coding.
func (x *exchange) suitsAllWhoAcceptIt(r *response, vary []string) bool {
	accepted := x.header["Accept-Encoding"]
	switch coding := r.coding(); {
	case coding == "" || !field.AcceptsCoding(accepted, coding):
		return false
	case coding != field.Identity:
		return true
	case field.Lists(vary, "Accept-Encoding") && !field.Lists(valuesOf(r.fields, "Vary"), "Accept-Encoding"):
		return true // the compressor is outside, and sees each hit
	}
	// A handler that was offered gzip and did not use it has no smaller body for anyone. But it may redirect to one.
	return field.AcceptsCoding(accepted, "gzip") && len(valuesOf(r.fields, "Location")) == 0
}

// varyOf returns the names of the fields that any variant with this stamp varies on.
func (rs Responses) varyOf(stamp string) (names []string) {
	for _, r := range rs.variants {
		if r.stamp == stamp {
			names = append(names, r.vary...)
		}
	}
	return names
}
