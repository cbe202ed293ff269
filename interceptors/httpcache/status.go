package httpcache

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// reason is why a request went to the handler, as the fwd parameter of RFC 9211 has it.
type reason string

const (
	bypassed  reason = "bypass"
	byMethod  reason = "method"
	uriMiss   reason = "uri-miss"
	varyMiss  reason = "vary-miss"
	byRequest reason = "request"
	stale     reason = "stale"
)

// reporter writes this cache's member of Cache-Status.
type reporter struct{ name, freshHit string }

// newReporter writes a name as a token of RFC 8941 if it is one, and else as a string, which is ASCII only.
func newReporter(name string) reporter {
	if !field.IsToken(name) || !strings.ContainsAny(strings.ToLower(name[:1]), "abcdefghijklmnopqrstuvwxyz") {
		name = strconv.Quote(strings.Map(func(r rune) rune {
			if r < ' ' || r > '~' {
				return '?'
			}
			return r
		}, name))
	}
	return reporter{name, name + "; hit"}
}

func (rep reporter) hit(r *response, now time.Time) string {
	if r.staleness(now) < 0 {
		return rep.freshHit
	}
	return rep.freshHit + ttlParameter(r, now)
}

func (rep reporter) forwarded(why reason) string { return rep.name + "; fwd=" + string(why) }

// ttlParameter rounds down, so that it is negative for any stale response.
func ttlParameter(r *response, now time.Time) string {
	seconds := -r.staleness(now) / time.Second
	if r.staleness(now) >= 0 {
		seconds--
	}
	return "; ttl=" + strconv.FormatInt(int64(seconds), 10)
}

// report puts member last, since the caches that are nearer the origin come first.
func report(h http.Header, member string) {
	h["Cache-Status"] = append(slices.Clip(h["Cache-Status"]), member)
}
