package httpcache

import (
	"net/http"
	"strconv"
	"strings"
	"time"
)

// mayGetNoBody reports whether the handler may answer the request without the whole body, which leaves nothing to store.
func (v *lookup) mayGetNoBody() bool {
	h := v.header
	return v.request.Method == http.MethodHead || len(h["Range"]) > 0 || len(h["If-None-Match"]) > 0 || len(h["If-Modified-Since"]) > 0
}

// missWithoutBody is miss for such a request.
func (v *lookup) missWithoutBody(w http.ResponseWriter) {
	v.header = v.header.Clone()
	server, target := v.rootHandler()
	if server == nil {
		// The handler cannot run twice for one request, since a router changes its state as it goes.
		// So the request after the one that showed the page storable asks for all of it.
		v.asksForAll = v.runs.takeFill(v, time.Now())
	}
	v.miss(w)
	if v.asksForAll || !v.worthFilling(w.Header()) {
		return
	}
	isFirst := v.runs.noteFill(v, time.Now())
	if isFirst && server != nil {
		v.loadInBackground(server, target)
	}
}

// worthFilling reports whether the handler has just answered without the whole response, and its header shows that
// this could be stored. Without a fill, a page that browsers only ever revalidate would never become a hit.
func (v *lookup) worthFilling(sent http.Header) bool {
	h := head{status: http.StatusOK, whole: canonical(sent)}
	var size int64
	switch {
	case v.handlerStatus == http.StatusNotModified:
	case v.handlerStatus == http.StatusPartialContent:
		size = completeLength(h.whole)
	case v.handlerStatus == http.StatusOK && v.request.Method == http.MethodHead:
		size = max(declaredLength(h.whole), 0)
	default:
		return false
	}
	now := time.Now()
	r, storable := v.parse(h, now)
	return storable && r.staleness(now) < 0 && size >= 0 && size <= int64(v.maxBodySize) && v.request.Context().Err() == nil
}

// completeLength returns the size of the whole body that a Content-Range gives, or -1.
func completeLength(h http.Header) int64 {
	_, total, _ := strings.Cut(first(h, "Content-Range"), "/")
	n, err := strconv.ParseInt(total, 10, 64)
	if err != nil {
		return -1
	}
	return n
}
