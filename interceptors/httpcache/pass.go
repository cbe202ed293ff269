package httpcache

import (
	"bufio"
	"io"
	"net"
	"net/http"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
)

// pass leaves a request to the handler, and only adds Cache-Status. It returns the status.
func (h *handler) pass(w http.ResponseWriter, r *http.Request, why reason) int {
	p := &passWriter{ResponseWriter: w, cacheStatus: h.reporter.forwarded(why)}
	h.next.ServeHTTP(writer.Expose(p, w), r)
	p.begin(http.StatusOK)
	return p.status
}

// passWriter acts once, just before the final header is written.
type passWriter struct {
	http.ResponseWriter
	cacheStatus string
	// onStatus may be nil.
	onStatus func()
	status   int
}

func (p *passWriter) begin(status int) {
	if p.status != 0 {
		return
	}
	p.status = status
	report(p.Header(), p.cacheStatus)
	if p.onStatus != nil {
		p.onStatus()
	}
}

func informational(status int) bool {
	return status < http.StatusOK && status != http.StatusSwitchingProtocols
}

func (p *passWriter) WriteHeader(status int) {
	if !informational(status) {
		p.begin(status)
	}
	p.ResponseWriter.WriteHeader(status)
}

func (p *passWriter) Write(b []byte) (int, error) {
	p.begin(http.StatusOK)
	return p.ResponseWriter.Write(b)
}

// ReadFrom keeps sendfile within reach.
func (p *passWriter) ReadFrom(src io.Reader) (int64, error) {
	if p.status == 0 { // an empty source writes no header, so only Write can tell
		return io.Copy(struct{ io.Writer }{p}, src)
	}
	return io.Copy(p.ResponseWriter, src)
}

func (p *passWriter) FlushError() error {
	p.begin(http.StatusOK)
	return http.NewResponseController(p.ResponseWriter).Flush()
}

func (p *passWriter) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	return http.NewResponseController(p.ResponseWriter).Hijack()
}
