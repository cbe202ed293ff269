package frameworks

import (
	"net/http"
	"sync/atomic"
	"testing"

	"github.com/go-chi/chi/v5/middleware"

	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

var compressors = map[string]wrapper{"gzhttp": gzipped, "chi": middleware.Compress(5), "echo": throughEcho}

func TestBrowsersShareOneRun(t *testing.T) {
	eachCase(t, compressors, func(s *site, compress wrapper) {
		var runs atomic.Int64
		page := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			runs.Add(1)
			text(w, padding)
		})
		cached, mux := s.cached("site"), http.NewServeMux()
		mux.Handle("/outside", compress(cached(page)))
		mux.Handle("/inside", cached(compress(page)))
		s.serve(mux)
		for _, path := range []string{"/outside", "/inside"} {
			for _, codings := range []string{"gzip, deflate, br", "gzip, deflate, br, zstd", "gzip, deflate", "gzip", "br, gzip", "gzip;q=1.0, *;q=0.5"} {
				equal(s, "compressed", s.expect(path, 200, padding, "Accept-Encoding: "+codings).header.Get("Content-Encoding") != "", true)
			}
		}
		equal(s, "runs for browsers", runs.Load(), 2)
		s.expect("/outside", 200, padding)
		s.expect("/inside", 200, padding)
		equal(s, "runs with a client that decodes nothing", runs.Load(), 3)
	})
}

func TestCompressedDownloadIsNotResumedWithOtherBytes(t *testing.T) {
	eachCase(t, compressors, func(s *site, compress wrapper) {
		const gzip = "Accept-Encoding: gzip"
		s.serve(compress(s.cached("site", httpcache.GenerateETags())(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			text(w, padding)
		}))))
		tag := s.get("/", gzip).header.Get("Etag")
		equal(s, "the tag is weak", tag[:2], "W/")
		s.expect("/", 200, padding, gzip, "Range: bytes=20-", "If-Range: "+tag)
		s.expect("/", 304, "", gzip, "If-None-Match: "+tag)
	})
}
