package httpcache

import (
	"net/url"
	"slices"
	"strings"
)

// normalQuery works on the raw text, since parsing drops what is malformed and would merge different queries.
func (c *config) normalQuery(raw string) string {
	// Some parsers split at a semicolon, which can then hide any parameter inside another.
	if raw == "" || !c.sortQuery && c.ignoredParams == nil || strings.Contains(raw, ";") {
		return raw
	}
	params := slices.DeleteFunc(strings.Split(raw, "&"), c.ignores)
	if c.sortQuery {
		slices.SortStableFunc(params, func(a, b string) int { return strings.Compare(paramName(a), paramName(b)) })
	}
	return strings.Join(params, "&")
}

func (c *config) ignores(param string) bool {
	name := paramName(param)
	return slices.ContainsFunc(c.ignoredParams, func(ignored string) bool {
		prefix, open := strings.CutSuffix(ignored, "*")
		return name == ignored || open && strings.HasPrefix(name, prefix)
	})
}

// paramName unescapes, so that two spellings of one name keep their order.
func paramName(param string) string {
	name, _, _ := strings.Cut(param, "=")
	if plain, err := url.QueryUnescape(name); err == nil {
		return plain
	}
	return name
}
