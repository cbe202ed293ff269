package bench

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
	"github.com/cachewrap/cachewrap/interceptors/httpcache"
)

const pageSize = 4 << 10

// BenchmarkHTTPHit compares a hit with the handler that it caches, over HTTP/1.1 on loopback. The hit's share of
// that handler's throughput is 1 / x-handler.
func BenchmarkHTTPHit(b *testing.B) {
	for _, cpus := range []int{1, 2} {
		b.Run(fmt.Sprintf("cpus=%d", cpus), func(b *testing.B) {
			in := newInstance(b, harness.StartRedis(b).Addr())
			cached, err := httpcache.Middleware(in.Cache, "pages")
			check(b, err)
			page := pageFromLocal()
			hits := httpGets(b, "httpcache", cached(page))
			hits.After = expectGrowth(b, "reads of Redis", &in.reads, 0)
			harness.Compare(b, harness.Schedule{Rounds: 200, Ops: 200, CPUs: cpus}, hits, httpGets(b, "handler", page))
		})
	}
}

// pageFromLocal states its length and type, which spares it chunking and sniffing.
func pageFromLocal() http.Handler {
	body, length := bytes.Repeat([]byte("x"), pageSize), strconv.Itoa(pageSize)
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Content-Type", "text/plain")
		w.Header().Set("Content-Length", length)
		_, _ = w.Write(body)
	})
}

func httpGets(tb testing.TB, name string, handler http.Handler) harness.Contender {
	server := httptest.NewServer(handler)
	tb.Cleanup(server.Close)
	client, url := server.Client(), server.URL+"/artists/7/songs?page=1"
	run := func(n int) {
		for range n {
			resp, err := client.Get(url)
			if err != nil {
				tb.Error(err)
				return
			}
			size, err := io.Copy(io.Discard, resp.Body)
			if _ = resp.Body.Close(); err != nil || size != pageSize {
				tb.Errorf("got %d bytes, %v", size, err)
			}
		}
	}
	run(100)
	return harness.Contender{Name: name, Run: run}
}
