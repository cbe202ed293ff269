package httpcache

import (
	"maps"
	"net/http"
	"slices"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// headerField is what a handler did to one field of the header that outer middleware had begun. Only that is
// stored: the rest, such as a request's ID or its CORS grant, belongs to one request.
type headerField struct {
	name string
	// values is empty for a field that the handler removed or suppressed.
	values []string
	// added says that the values follow those of outer middleware.
	added bool
}

// canonical copies h with canonical names, so that no directive or cookie hides under another spelling.
func canonical(h http.Header) http.Header {
	out := make(http.Header, len(h))
	for _, name := range slices.Sorted(maps.Keys(h)) {
		key := http.CanonicalHeaderKey(name)
		out[key] = append(out[key], h[name]...)
	}
	return out
}

// handlerFields returns the storable changes that lead from outer to whole. Both have canonical names.
func handlerFields(outer, whole http.Header) []headerField {
	var fields []headerField
	hopByHop := map[string]bool{}
	for name := range field.Members(whole["Connection"]) {
		hopByHop[http.CanonicalHeaderKey(name)] = true
	}
	for name, values := range whole {
		before, had := outer[name]
		switch {
		case hopByHop[name] || neverStored(name) || had && slices.Equal(before, values):
		case len(before) > 0 && len(values) > len(before) && slices.Equal(before, values[:len(before)]):
			fields = append(fields, headerField{name, values[len(before):], true})
		default:
			// Another request's outer middleware may vary on more, and that must not be lost.
			fields = append(fields, headerField{name, values, name == "Vary"})
		}
	}
	for name := range outer {
		if _, kept := whole[name]; !kept && !neverStored(name) {
			fields = append(fields, headerField{name: name})
		}
	}
	return fields
}

func neverStored(name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Te", "Transfer-Encoding", "Upgrade", // RFC 9111 section 3.1
		"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
		"Age", "Content-Length": // each hit has its own
		return true
	}
	return personal(name)
}

// personal reports whether a field is only for the client whose request produced it.
func personal(name string) bool {
	return name == "Set-Cookie" || name == "Set-Cookie2" || name == "Authentication-Info"
}

// describesBody reports whether a field holds only for the stored bytes, so that a 304 must not change it.
func describesBody(name string) bool {
	switch name {
	case "Content-Encoding", "Content-Range", "Content-Md5", "Content-Digest", "Etag":
		return true
	}
	return false
}

// applyFields gives h copies of the values, since outer middleware may change them in place.
func applyFields(h http.Header, fields []headerField) {
	count := 0
	for i := range fields {
		count += len(fields[i].values)
	}
	copies := make([]string, 0, count)
	for i := range fields {
		f, start := &fields[i], len(copies)
		copies = append(copies, f.values...)
		switch {
		case f.added && len(h[f.name]) > 0:
			h[f.name] = slices.Concat(h[f.name], f.values)
		case len(f.values) == 0:
			h[f.name] = nil
		default:
			h[f.name] = slices.Clip(copies[start:])
		}
	}
}

func hasField(fields []headerField, name string) bool {
	return slices.ContainsFunc(fields, func(f headerField) bool { return f.name == name })
}

func valuesOf(fields []headerField, name string) []string {
	for _, f := range fields {
		if f.name == name {
			return f.values
		}
	}
	return nil
}

func overwrite(dst, src http.Header) {
	clear(dst)
	maps.Copy(dst, src.Clone())
}

// first is [http.Header.Get] for a canonical name.
func first(h http.Header, name string) string {
	if lines := h[name]; len(lines) > 0 {
		return lines[0]
	}
	return ""
}
