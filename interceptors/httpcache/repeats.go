package httpcache

import (
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/search"
)

const (
	// maxExpansion bounds a compressed body that is searched, as a multiple of MaxBodySize.
	maxExpansion = 16
	// These tell a token from a setting, such as a sampling flag or a cookie with a language.
	minTokenSize, minCookieSize = 5, 8
	// maxRequestValues bounds the searches, since a client chooses how many parameters it sends.
	maxRequestValues = 48
)

var (
	policyNonce = regexp.MustCompile(`(?i)'nonce-([^']+)'`)
	// perRequestName matches the fields in which middleware gives each request a value of its own.
	perRequestName = regexp.MustCompile(`(?i)request-?id|correlation|trace|[cx]srf|nonce|token`)
	// traceID matches the part of a tracing field that a page shows on its own.
	traceID = regexp.MustCompile(`[0-9a-f]{16,}`)
	// cookiePart matches the token in a cookie that also holds a signature or a time.
	cookiePart = regexp.MustCompile(`[\w+/-]{16,}`)
)

// repeatsRequest reports whether r may hold a value that belongs to this request alone. h is its header as sent.
// held says that outer middleware may have fields that h lacks, such as the policy that a nonce belongs to.
func (x *exchange) repeatsRequest(r *response, h head, held bool) bool {
	// These two are expected in a body, so one that cannot be decoded is taken to have them.
	expected := slices.Concat(x.ignoredValues(), nonces(h.whole))
	values := slices.Concat(expected, outerTokens(h), x.cookieValues(h.whole))
	if len(values) == 0 && !held {
		return false
	}
	var lines []string
	for _, f := range r.fields {
		if f.name != "Date" && f.name != "Cache-Control" {
			lines = append(lines, f.values...)
		}
	}
	text, readable := search.NewText(lines, r.body, r.coding(), maxExpansion*x.maxBodySize)
	hiddenNonce := held && strings.Contains(string(text), "nonce=")
	return hiddenNonce || !readable && len(expected) > 0 || len(values) > maxRequestValues || slices.ContainsFunc(values, text.Has)
}

// mayLoseParams reports whether r is a redirect that may have passed on the request's ignored parameters, had it been
// made for a request with any.
func (v *lookup) mayLoseParams(r *response) bool {
	return v.hasIgnoredParams && !r.sharedWith.has(sawIgnoredParams) && hasField(r.fields, "Location")
}

// ignoredValues returns the values of the parameters that the key leaves out, or the name of one that has none.
func (x *exchange) ignoredValues() (values []string) {
	for _, param := range x.ignoredInQuery {
		_, raw, _ := strings.Cut(param, "=")
		if raw == "" {
			raw = paramName(param)
		}
		values = append(values, raw)
		if plain, err := url.QueryUnescape(raw); err == nil && plain != raw {
			values = append(values, plain)
		}
	}
	return values
}

func hasNonce(h http.Header) bool {
	mentions := func(policy string) bool { return strings.Contains(policy, "'nonce-") }
	return slices.ContainsFunc(h["Content-Security-Policy"], mentions) || slices.ContainsFunc(h["Content-Security-Policy-Report-Only"], mentions)
}

func nonces(h http.Header) (values []string) {
	for _, policy := range slices.Concat(h["Content-Security-Policy"], h["Content-Security-Policy-Report-Only"]) {
		for _, groups := range policyNonce.FindAllStringSubmatch(policy, -1) {
			values = append(values, groups[1])
		}
	}
	return values
}

// outerTokens leaves out the handler's own fields, since a token there may belong to the page.
func outerTokens(h head) (values []string) {
	for name, lines := range h.whole {
		if !perRequestName.MatchString(name) || hasField(h.fields, name) {
			continue
		}
		for _, line := range lines {
			if len(line) >= minTokenSize {
				values = append(append(values, line), traceID.FindAllString(line, -1)...)
			}
		}
	}
	return values
}

// cookieValues returns what the response sets cookies to. A public response is stored without its cookies, but its
// body may show them too.
func (x *exchange) cookieValues(h http.Header) (values []string) {
	for _, line := range h["Set-Cookie"] {
		pair, _, _ := strings.Cut(line, ";")
		if _, value, _ := strings.Cut(pair, "="); len(value) >= minCookieSize && !x.perUser {
			values = append(append(values, value), cookiePart.FindAllString(value, -1)...)
			if plain, err := url.PathUnescape(value); err == nil && plain != value {
				values = append(values, plain)
			}
		}
	}
	return values
}
