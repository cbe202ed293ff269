package httpcache

import (
	"net/http"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// setTimes works out the response's age (RFC 9111 section 4.2.3) and when it was modified, and returns its date.
func (r *response) setTimes(h head, now time.Time) (date time.Time) {
	age := field.Age(h.whole["Age"])
	date, err := http.ParseTime(first(h.whole, "Date"))
	if err == nil {
		age = max(age+h.delay, now.Sub(date))
	} else {
		// An undated response was made here and now, so the handler's time was not spent in transit.
		date = now.Truncate(time.Second)
		if !hasField(r.fields, "Date") {
			r.fields = append(r.fields, headerField{name: "Date", values: []string{date.UTC().Format(http.TimeFormat)}})
		}
	}
	r.born, r.modified = now.Add(-min(age, field.Forever)), date
	if modified, err := http.ParseTime(first(h.whole, "Last-Modified")); err == nil {
		r.lastModified, r.modified = first(h.whole, "Last-Modified"), modified
	}
	return date
}

// statedLifetime follows RFC 9111 section 4.2.1.
func statedLifetime(control policy, date time.Time) (d time.Duration, stated bool) {
	switch {
	case control.SMaxAge.Given:
		return control.SMaxAge.Value, true
	case control.MaxAge.Given:
		return control.MaxAge.Value, true
	case len(control.expires) == 0:
		return 0, false
	}
	expires, valid := field.Expires(control.expires)
	if !valid { // section 5.3: it has already expired
		return 0, true
	}
	return min(max(expires.Sub(date), 0), field.Forever), true
}

func (c *config) guessLifetime(r *response, date time.Time) time.Duration {
	if c.heuristicLimit > 0 && r.lastModified != "" {
		return min(max(date.Sub(r.modified)/10, 0), c.heuristicLimit, field.Forever)
	}
	return min(c.defaultTTL, field.Forever)
}

// accepts reports whether the request's directives, or else the response's, let r be served without the handler.
func (v *lookup) accepts(r *response, now time.Time) bool {
	switch c := &v.control; {
	case c.NoCache,
		c.MaxAge.Given && r.age(now) >= c.MaxAge.Value,
		c.MinFresh.Given && -r.staleness(now) < c.MinFresh.Value:
		return false
	case c.MaxStale.Given:
		return r.staleWithin(now, c.MaxStale.Value)
	case c.MaxAge.Given: // RFC 9111 section 5.2.1.1: without max-stale, this client wants nothing stale
		return r.staleWithin(now, 0)
	}
	return r.staleWithin(now, r.staleWhileRevalidate)
}

// acceptsInPlaceOf reports whether r may be served because the handler gave this status (RFC 5861 section 4).
func (v *lookup) acceptsInPlaceOf(status int, r *response, now time.Time) bool {
	switch status {
	case http.StatusInternalServerError, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		grace := max(r.staleIfError, v.control.StaleIfError.Value)
		return grace > 0 && r.staleWithin(now, grace)
	}
	return false
}
