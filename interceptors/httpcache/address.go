package httpcache

import (
	"cmp"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
	"github.com/cachewrap/cachewrap/keys"
)

// address is the key of a URL. Its fields and their order are part of the stored names.
type address struct {
	Resource resource
	Scheme   string
	Query    string
	// Detail is whatever else tells the handler which URL was asked for. Mostly it is empty.
	Detail string
}

// resource is what is purged as one: a path as clients spell it, under any scheme and query.
type resource struct{ Host, Path string }

func addressKey[R any](name string) keys.PartitionedKey[address, R, resource] {
	return keys.Partitioned[address, R](name, keys.Part[resource]("Resource"))
}

// Path returns the ref of all that the middleware of this name has stored for a path on a host: under either
// scheme, with any query, in every variant and for every user. host and path are as in a [url.URL] that a client
// asks for, so host has its port, and path is not escaped and has no query.
func Path(name, host, path string) keys.Ref {
	return addressKey[Responses](name).Partition(resourceOf(host, path))
}

// All returns the ref of all that the middleware of this name has stored.
func All(name string) keys.Ref { return addressKey[Responses](name).All() }

func resourceOf(host, path string) resource {
	return resource{strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(host), ":80"), ":443"), cmp.Or(path, "/")}
}

// targetOf returns the URL that the client sent, which outer middleware such as [http.StripPrefix] may have
// changed in r.URL.
func targetOf(r *http.Request) *url.URL {
	path, query, _ := strings.Cut(r.RequestURI, "?")
	if r.RequestURI == "" || path == r.URL.Path && query == r.URL.RawQuery && !strings.Contains(path, "%") {
		return r.URL
	}
	if target, err := url.ParseRequestURI(r.RequestURI); err == nil {
		return target
	}
	return r.URL
}

// addressOf keeps apart all requests whose URLs a handler could tell apart, beyond what the options merge.
func (c *config) addressOf(r *http.Request) address {
	target := targetOf(r)
	a := address{Resource: resourceOf(r.Host, target.Path), Scheme: "http", Query: c.normalQuery(target.RawQuery)}
	if r.TLS != nil {
		a.Scheme = "https"
	}
	note := func(label, value, usual string) {
		if value != usual {
			a.Detail += label + strconv.Itoa(len(value)) + "." + value
		}
	}
	note("s", r.URL.Scheme, "")
	note("h", r.Host, a.Resource.Host)
	note("a", r.URL.Host, "")
	note("u", r.URL.User.String(), "")
	note("o", r.URL.Opaque, "")
	note("e", target.RawPath, "")
	note("p", r.URL.Path, a.Resource.Path)
	note("r", r.URL.RawPath, target.RawPath)
	if target.ForceQuery || r.URL.ForceQuery {
		note("f", "?", "")
	}
	if r.URL.RawQuery != target.RawQuery {
		note("q", c.normalQuery(r.URL.RawQuery), a.Query)
	}
	// Behind a proxy these are the scheme and the host. A client can forge them, so they only ever split entries.
	for _, line := range r.Header["X-Forwarded-Proto"] {
		note("S", line, "")
	}
	for _, line := range r.Header["X-Forwarded-Host"] {
		note("H", line, "")
	}
	for element := range forwardedOrigins(r.Header["Forwarded"]) {
		note("F", element, "")
	}
	return a
}

// forwardedOrigins yields the proto and host pairs of a Forwarded field. The others differ for each client.
func forwardedOrigins(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for element := range field.Members(lines) {
			for pair := range strings.SplitSeq(element, ";") {
				name, _, _ := strings.Cut(strings.TrimSpace(pair), "=")
				if (strings.EqualFold(name, "proto") || strings.EqualFold(name, "host")) && !yield(pair) {
					return
				}
			}
		}
	}
}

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

func (c *config) ignores(param string) bool { return c.ignoredParams.has(paramName(param)) }

// ignoredIn returns the parameters of r that its key leaves out, both as the client sent them and as rewritten.
func (c *config) ignoredIn(r *http.Request) []string {
	if c.ignoredParams == nil {
		return nil
	}
	params := strings.Split(targetOf(r).RawQuery+"&"+r.URL.RawQuery, "&")
	slices.Sort(params)
	return slices.DeleteFunc(slices.Compact(params), func(param string) bool { return !c.ignores(param) })
}

// paramName unescapes, so that two spellings of one name keep their order.
func paramName(param string) string {
	name, _, _ := strings.Cut(param, "=")
	if plain, err := url.QueryUnescape(name); err == nil {
		return plain
	}
	return name
}
