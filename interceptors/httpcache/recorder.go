package httpcache

import (
	"bufio"
	"context"
	"net"
	"net/http"
	"strconv"
	"strings"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/field"
)

// mode is what becomes of the bytes that a handler writes.
type mode uint8

const (
	// undecided lasts until the final header.
	undecided mode = iota
	// relaying records them, and sends them on at the client's own pace.
	relaying
	// holding records them, and has sent nothing yet.
	holding
	// passing writes them straight to the client.
	passing
	// discarding drops them, because the client gets a stored response.
	discarding
)

// recorder is the ResponseWriter of a handler whose response may be stored.
type recorder struct {
	w        http.ResponseWriter
	exchange *exchange
	// outer is the header as the middleware got it, header is the handler's own, and written is a copy of that
	// from when the status was written.
	outer, header, written http.Header

	mode   mode
	status int
	// declared is the Content-Length, or -1.
	declared int64
	body     []byte
	relay    *relay
}

func newRecorder(w http.ResponseWriter, x *exchange) *recorder {
	rec := &recorder{w: w, exchange: x, outer: w.Header().Clone(), header: http.Header{}}
	overwrite(rec.header, rec.outer)
	return rec
}

func declaredLength(h http.Header) int64 {
	n, err := strconv.ParseInt(first(h, "Content-Length"), 10, 64)
	if err != nil || n < 0 {
		return -1
	}
	return n
}

func (rec *recorder) recording() bool { return rec.mode == relaying || rec.mode == holding }

func (rec *recorder) Header() http.Header { return rec.header }

func (rec *recorder) WriteHeader(status int) {
	switch {
	case rec.mode == undecided && informational(status):
		overwrite(rec.w.Header(), rec.header)
		rec.w.WriteHeader(status)
		overwrite(rec.w.Header(), rec.outer)
	case rec.mode == undecided:
		rec.begin(status)
	case rec.recording() && status != rec.status:
		// A handler, or what recovers its panic, is taking back a response that it has begun.
		rec.stopRecording(rec.exchange.storeNothing)
	}
}

func (rec *recorder) begin(status int) {
	whole := canonical(rec.header)
	rec.status, rec.written, rec.declared = status, rec.header.Clone(), declaredLength(whole)
	switch mode := rec.exchange.chooseMode(status, canonical(rec.outer), whole); mode {
	case relaying, passing:
		rec.sendHeader(mode)
	default:
		rec.mode = mode
	}
}

func (rec *recorder) sendHeader(next mode) {
	overwrite(rec.w.Header(), rec.written)
	report(rec.w.Header(), rec.exchange.cacheStatus)
	rec.w.WriteHeader(rec.status)
	rec.mode = next
	if next == relaying {
		rec.relay = startRelay(rec.w)
	}
}

func (rec *recorder) Write(b []byte) (int, error) {
	if rec.mode == undecided {
		rec.begin(http.StatusOK)
	}
	if total := len(rec.body) + len(b); rec.recording() && len(b) > 0 {
		switch {
		case rec.status == http.StatusNoContent:
			return 0, http.ErrBodyNotAllowed
		case total > rec.exchange.maxBodySize, rec.declared >= 0 && int64(total) > rec.declared:
			rec.stopRecording(rec.exchange.reject)
		}
	}
	switch rec.mode {
	case passing:
		return rec.w.Write(b)
	case discarding:
		return len(b), nil
	}
	if rec.body == nil && rec.declared > 0 {
		rec.body = make([]byte, 0, rec.declared)
	}
	rec.body = append(rec.body, b...)
	if rec.mode == holding {
		return len(b), nil
	}
	ready := rec.body
	if n := len(ready); n > 0 && int64(n) == rec.declared {
		ready = ready[:n-1] // so that a client which has all of a response also finds it stored
	}
	if err := rec.send(ready, false); err != nil {
		return 0, err
	}
	return len(b), nil
}

// send stops recording once the client has failed, since a handler that gets a write error cuts its response short.
func (rec *recorder) send(body []byte, flush bool) error {
	err := rec.relay.offer(body, flush)
	if err != nil {
		rec.exchange.abandon()
		rec.stopRecording(rec.exchange.storeNothing)
	}
	return err
}

// stopRecording ends the load first, so that waiters are not held up while a slow client reads what is recorded.
func (rec *recorder) stopRecording(endLoad func()) {
	endLoad()
	if rec.mode == holding {
		rec.sendHeader(relaying)
	}
	if rec.mode == relaying {
		_ = rec.relay.offer(rec.body, false) // the next write meets the same error
		rec.drain()
	}
	rec.mode, rec.body = passing, nil
}

// drain returns once nothing else uses the client's writer.
func (rec *recorder) drain() {
	if relay := rec.relay; relay != nil {
		rec.relay = nil
		relay.close()
	}
}

func (rec *recorder) Flush() { _ = rec.FlushError() }

func (rec *recorder) FlushError() error {
	if rec.mode == undecided {
		rec.begin(http.StatusOK)
	}
	switch rec.mode {
	case discarding:
		return nil
	case passing:
		return http.NewResponseController(rec.w).Flush()
	case holding:
		rec.sendHeader(relaying)
	}
	return rec.send(rec.body, true)
}

func (rec *recorder) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if rec.recording() {
		rec.stopRecording(rec.exchange.reject)
	}
	conn, buffered, err := http.NewResponseController(rec.w).Hijack()
	if err == nil {
		rec.exchange.substitute = nil
		rec.stopRecording(rec.exchange.reject)
	}
	return conn, buffered, err
}

// Unwrap lets an [http.ResponseController] set deadlines.
func (rec *recorder) Unwrap() http.ResponseWriter { return rec.w }

// end follows the handler's return, and returns the body if all of it was recorded. Without a declared length,
// a handler whose context has ended may have stopped early and said nothing.
func (rec *recorder) end(ctx context.Context) (body []byte, whole bool) {
	if rec.mode == undecided {
		rec.begin(http.StatusOK)
	}
	for name := range rec.header {
		if rec.recording() && strings.HasPrefix(name, http.TrailerPrefix) {
			rec.stopRecording(rec.exchange.reject)
		}
	}
	return rec.body, rec.recording() && (int64(len(rec.body)) == rec.declared || rec.declared < 0 && ctx.Err() == nil)
}

// close sends what the client still lacks, and the trailers.
func (rec *recorder) close() {
	rec.stopRecording(func() {})
	h := rec.w.Header()
	for name := range field.Members(rec.written["Trailer"]) {
		name = http.CanonicalHeaderKey(name)
		h[name] = rec.header[name]
	}
	for name, values := range rec.header {
		if strings.HasPrefix(name, http.TrailerPrefix) {
			h[name] = values
		}
	}
}

// copyPersonalFields gives a client that gets a stored response the cookies that the handler set for it.
func (rec *recorder) copyPersonalFields() {
	for name, values := range rec.written {
		if personal(http.CanonicalHeaderKey(name)) {
			rec.w.Header()[name] = values
		}
	}
}
