package httpcache

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/relay"
	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
	"github.com/cachewrap/cachewrap/interceptors/internal/field"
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
	// unwritten follows a handler that wrote nothing. Outer middleware may still answer through this writer, as
	// echo does with a handler's error.
	unwritten
)

// recorder is the ResponseWriter of a handler whose response may be stored.
type recorder struct {
	w        http.ResponseWriter
	exchange *exchange
	// outer is the header as the middleware got it, header is the handler's own, and written is a copy of that
	// from when the status was written.
	outer, header, written http.Header
	// shown is what w's header was when the recorder last saw it, while the mode is undecided.
	shown http.Header

	mode mode
	// status is set while the mode is undecided only if w holds it.
	status int
	// declared is the Content-Length, or -1.
	declared int64
	body     []byte
	relay    *relay.Relay
	sent     sentHeader
}

func newRecorder(w http.ResponseWriter, x *exchange) *recorder {
	rec := &recorder{w: w, exchange: x, outer: http.Header{}, header: http.Header{}}
	overwrite(rec.outer, w.Header())
	overwrite(rec.header, rec.outer)
	rec.shown = rec.outer.Clone()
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
		rec.sendEarly(status)
		rec.show(rec.outer)
	// gin renders by setting the status and then the type. But a status that the old variant may replace must not reach it.
	case rec.mode == undecided && writer.HoldsStatus(rec.w) && (rec.exchange.old == nil || status == http.StatusOK):
		rec.sendEarly(status)
		rec.status = status
	case rec.mode == undecided:
		rec.begin(status)
	case rec.mode == unwritten:
		rec.beginLate(status)
	case rec.mode != discarding && status != rec.status:
		// A handler, or what recovers its panic, is taking back a response that it has begun.
		rec.stopRecording(rec.exchange.storeNothing)
		rec.w.WriteHeader(status)
	}
}

// beginImplicitly comes before a write or a flush, which may be the first.
func (rec *recorder) beginImplicitly() {
	switch rec.mode {
	case undecided:
		rec.begin(cmp.Or(rec.status, writer.ImpliedStatus(rec.w)))
	case unwritten:
		rec.mode = passing
	}
}

func (rec *recorder) begin(status int) {
	changed := rec.adoptChanges(rec.header)
	if changed || rec.status != 0 {
		rec.show(rec.outer)
	}
	whole := canonical(rec.header)
	rec.status, rec.written, rec.declared = status, rec.header.Clone(), declaredLength(whole)
	switch mode := rec.exchange.chooseMode(status, whole); mode {
	case relaying, passing:
		rec.sendHeader(mode)
	default:
		rec.mode = mode
	}
}

func (rec *recorder) sendHeader(next mode) {
	overwrite(rec.w.Header(), rec.written)
	report(rec.w.Header(), rec.exchange.cacheStatus)
	rec.mode = next
	if next == relaying {
		rec.startRelay(rec.status)
		return
	}
	rec.w.WriteHeader(rec.status)
}

func (rec *recorder) Write(b []byte) (int, error) {
	rec.beginImplicitly()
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
	if err := rec.send(rec.ready(), false); err != nil {
		return 0, err
	}
	return len(b), nil
}

// ready holds back the last byte of a declared length, so that a client which has all of a response also finds it stored.
func (rec *recorder) ready() []byte {
	if n := len(rec.body); n > 0 && int64(n) == rec.declared {
		return rec.body[:n-1]
	}
	return rec.body
}

// ReadFrom keeps sendfile within reach of a response that is not recorded.
func (rec *recorder) ReadFrom(src io.Reader) (int64, error) {
	if rec.mode == passing {
		return io.Copy(rec.w, src)
	}
	return io.Copy(struct{ io.Writer }{rec}, src)
}

// send stops recording once the client has failed, since a handler that gets a write error cuts its response short.
func (rec *recorder) send(body []byte, flush bool) error {
	err := rec.relay.Offer(body, flush)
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
	rec.drain()
	rec.mode = passing
}

// drain sends the rest of the body, and returns once nothing else uses the client's writer.
func (rec *recorder) drain() {
	running, body := rec.relay, rec.body
	rec.relay, rec.body = nil, nil
	if running == nil {
		return
	}
	_ = running.Offer(body, false) // the next write meets the same error
	running.Close()
}

func (rec *recorder) FlushError() error {
	rec.beginImplicitly()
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

// end follows the handler's return, and returns the body if all of it was recorded. Without a declared length,
// a handler whose context has ended may have stopped early and said nothing.
func (rec *recorder) end(ctx context.Context) (body []byte, whole bool) {
	if rec.mode == undecided && rec.status != 0 {
		rec.begin(rec.status)
	}
	for name := range rec.header {
		if rec.recording() && strings.HasPrefix(name, http.TrailerPrefix) {
			rec.stopRecording(rec.exchange.reject)
		}
	}
	return rec.body, rec.recording() && (int64(len(rec.body)) == rec.declared || rec.declared < 0 && ctx.Err() == nil)
}

// serveSubstitute gives the client a stored response, with the cookies that the handler set for it.
func (rec *recorder) serveSubstitute(w http.ResponseWriter) {
	for name, values := range rec.written {
		if personal(http.CanonicalHeaderKey(name)) {
			w.Header()[name] = values
		}
	}
	x := rec.exchange
	r := x.substitute
	x.substitute = nil
	x.serve(w, r, x.cacheStatus, time.Now())
}

// close follows the handler's return or panic, and sends what the client still lacks. From then on the recorder
// passes on what is written to it, unless the client has had a stored response.
func (rec *recorder) close() {
	switch {
	case rec.exchange.substitute != nil:
		rec.mode = discarding
		rec.serveSubstitute(rec.w)
	case rec.mode == discarding:
		rec.drain()
	case rec.mode == undecided:
		rec.adoptChanges(rec.header)
		overwrite(rec.w.Header(), rec.header)
		report(rec.w.Header(), rec.exchange.cacheStatus)
		rec.mode, rec.header = unwritten, rec.w.Header()
	default:
		rec.stopRecording(func() {})
		copyTrailers(rec.w.Header(), rec.header, rec.written["Trailer"])
		rec.header = rec.w.Header()
	}
}

// beginLate takes a status that is written after the handler has returned.
func (rec *recorder) beginLate(status int) {
	replaced := rec.exchange.replaceError(status)
	if !replaced {
		rec.mode = passing
		rec.w.WriteHeader(status)
		return
	}
	rec.written = rec.header.Clone()
	rec.mode, rec.header = discarding, rec.header.Clone()
	overwrite(rec.w.Header(), rec.outer)
	rec.serveSubstitute(rec.w)
}

func copyTrailers(dst, src http.Header, declared []string) {
	for name := range field.Members(declared) {
		name = http.CanonicalHeaderKey(name)
		dst[name] = src[name]
	}
	for name, values := range src {
		if strings.HasPrefix(name, http.TrailerPrefix) {
			dst[name] = values
		}
	}
}

// heldResponse takes a response that is sent later.
type heldResponse struct {
	header http.Header
	status int
	body   []byte
}

func (h *heldResponse) Header() http.Header    { return h.header }
func (h *heldResponse) WriteHeader(status int) { h.status = status }

func (h *heldResponse) Write(b []byte) (int, error) {
	h.body = append(h.body, b...)
	return len(b), nil
}
