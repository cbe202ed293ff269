package httpcache

import (
	"bytes"
	"net/http"
	"strconv"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

// serve answers the request from r: whole, with a 304, or with the ranges that it asks for.
func (v *lookup) serve(w http.ResponseWriter, r *response, cacheStatus string, now time.Time) {
	h := w.Header()
	// Outer middleware that has announced an encoding will change the length, and may not correct it.
	reencoded := len(h["Content-Encoding"]) > 0
	mayCompress := (r.ownETag || v.wantsRanges(r)) && v.mayCompress(h, r)
	applyFields(h, r.fields)
	if r.ownETag && mayCompress {
		h["Etag"] = []string{"W/" + r.etag} // a strong tag names the bytes of one coding (RFC 9110 section 8.8.3)
	}
	h["Age"] = []string{strconv.FormatInt(int64(r.age(now)/time.Second), 10)}
	report(h, cacheStatus)
	switch {
	case v.clientHas(r):
		for _, name := range [...]string{"Content-Type", "Content-Length", "Content-Encoding", "Content-Language"} {
			delete(h, name)
		}
		w.WriteHeader(http.StatusNotModified)
	case v.wantsRanges(r) && !reencoded && v.mayServeRanges(h, r, mayCompress):
		v.serveRanges(w, r)
	default:
		if !reencoded && r.status != http.StatusNoContent {
			h["Content-Length"] = []string{strconv.Itoa(len(r.body))}
		}
		w.WriteHeader(r.status)
		if v.request.Method != http.MethodHead && len(r.body) > 0 {
			_, _ = w.Write(r.body) // the client has left, and nothing depends on it
		}
	}
}

// clientHas evaluates the request's conditions, by RFC 9111 section 4.3.2.
func (v *lookup) clientHas(r *response) bool {
	if r.status >= http.StatusMultipleChoices {
		return false
	}
	if tags := v.header["If-None-Match"]; len(tags) > 0 {
		return field.ListsTag(tags, r.etag)
	}
	lines := v.header["If-Modified-Since"]
	if len(lines) != 1 {
		return false
	}
	since, err := http.ParseTime(lines[0])
	return err == nil && !r.modified.After(since)
}

func (v *lookup) wantsRanges(r *response) bool {
	return len(v.header["Range"]) > 0 && r.status == http.StatusOK && v.request.Method == http.MethodGet
}

// mayCompress reports whether outer middleware, which has begun the header outer, may compress r for this client.
func (v *lookup) mayCompress(outer http.Header, r *response) bool {
	accepted := v.header["Accept-Encoding"]
	// Some compressors take Accept-Encoding off the request, so that nothing compresses twice.
	hidden := len(accepted) == 0 && field.Lists(outer["Vary"], "Accept-Encoding")
	return v.wrapped && r.coding() == field.Identity && (field.MentionsCoding(accepted) || hidden || len(outer["Content-Encoding"]) > 0)
}

// mayServeRanges is false if the client may hold the bytes of another coding than the one it would get a part of.
func (v *lookup) mayServeRanges(h http.Header, r *response, mayCompress bool) bool {
	switch offered := first(h, "Accept-Ranges"); {
	case offered == "none":
		return false
	case mayCompress:
		return len(v.header["If-Range"]) == 0 && offered == "bytes" // the handler would send the same part itself
	}
	return !v.leavesRangesToHandler(r)
}

// leavesRangesToHandler is true for a part of a compressed body. A compressor inside the cache would count the range
// in the plain bytes, and may leave one validator on all codings. Only a generated tag names the stored bytes.
func (v *lookup) leavesRangesToHandler(r *response) bool {
	return v.wantsRanges(r) && r.coding() != field.Identity && (!r.ownETag || first(v.header, "If-Range") != r.etag)
}

func (v *lookup) serveRanges(w http.ResponseWriter, r *response) {
	var modified time.Time
	if r.lastModified != "" {
		modified = r.modified
	}
	ranged := &http.Request{Method: http.MethodGet, Header: http.Header{"Range": v.header["Range"], "If-Range": v.header["If-Range"]}}
	http.ServeContent(w, ranged, "", modified, bytes.NewReader(r.body))
}
