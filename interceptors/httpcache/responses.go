package httpcache

import (
	"net/http"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/field"
)

// Responses is what one entry holds: the stored variants of a page. It is opaque, and serves as the result type
// of a key that is given to [Key] or [UserKey].
type Responses struct {
	// variants is newest first, and never changes. All are in one entry, so that one invalidation removes them
	// and refuses every running load that could bring one back.
	variants []*response
}

// matcher tells which variants a request selects. It computes the selector once for those that vary alike.
type matcher struct {
	header   http.Header
	stamp    string
	names    []string
	selector field.Selector
}

func (m *matcher) matches(r *response) bool {
	if r.stamp != m.stamp {
		return false
	}
	if !slices.Equal(m.names, r.vary) {
		m.names, m.selector = r.vary, field.Select(m.header, r.vary)
	}
	return m.selector == r.selector
}

// find returns the newest variant that v selects, or nil.
func (rs Responses) find(v *lookup) *response {
	m := matcher{header: v.header, stamp: v.stamp}
	for _, r := range rs.variants {
		if m.matches(r) {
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
