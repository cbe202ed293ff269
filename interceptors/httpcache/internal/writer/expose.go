// Package writer deals with the ResponseWriters that middleware has wrapped round the server's. It imports only
// the standard library and the packages sessions and field.
package writer

import (
	"io"
	"net/http"
	"time"
)

// Interceptor stands between a handler and a writer, and sees every call that sends something.
type Interceptor interface {
	http.ResponseWriter
	io.ReaderFrom
	http.Hijacker
	FlushError() error
}

// closeNotifier is the deprecated http.CloseNotifier, which gin asserts without a check.
type closeNotifier interface{ CloseNotify() <-chan bool }

// Expose returns the writer to give a handler: in, with the optional interfaces of w, which in writes to.
// It can hijack, push and notify only if w can. The other interfaces are always there, since they can fall back.
//
// httpsnoop does not serve here. If w has only Unwrap, as scs's writer does, an [http.ResponseController] would
// flush or hijack past the interceptor.
func Expose(in Interceptor, w http.ResponseWriter) http.ResponseWriter {
	e := &exposed{in, w}
	pusher, pushes := w.(http.Pusher)
	notifier, notifies := w.(closeNotifier)
	switch hijacks := canHijack(w); {
	case hijacks && pushes && notifies:
		return struct {
			*exposed
			http.Hijacker
			http.Pusher
			closeNotifier
		}{e, in, pusher, notifier}
	case hijacks && pushes:
		return struct {
			*exposed
			http.Hijacker
			http.Pusher
		}{e, in, pusher}
	case hijacks && notifies:
		return struct {
			*exposed
			http.Hijacker
			closeNotifier
		}{e, in, notifier}
	case pushes && notifies:
		return struct {
			*exposed
			http.Pusher
			closeNotifier
		}{e, pusher, notifier}
	case hijacks:
		return struct {
			*exposed
			http.Hijacker
		}{e, in}
	case pushes:
		return struct {
			*exposed
			http.Pusher
		}{e, pusher}
	case notifies:
		return struct {
			*exposed
			closeNotifier
		}{e, notifier}
	}
	return e
}

func canHijack(w http.ResponseWriter) bool {
	for layer := range layers(w) {
		if _, ok := layer.(http.Hijacker); ok {
			return true
		}
	}
	return false
}

type exposed struct {
	in Interceptor
	w  http.ResponseWriter
}

// ofCache lets a cache inside this one know the writer.
func (*exposed) ofCache() {}

func (e *exposed) Header() http.Header                   { return e.in.Header() }
func (e *exposed) WriteHeader(status int)                { e.in.WriteHeader(status) }
func (e *exposed) Write(b []byte) (int, error)           { return e.in.Write(b) }
func (e *exposed) WriteString(s string) (int, error)     { return e.in.Write([]byte(s)) }
func (e *exposed) ReadFrom(src io.Reader) (int64, error) { return e.in.ReadFrom(src) }
func (e *exposed) Flush()                                { _ = e.in.FlushError() }
func (e *exposed) FlushError() error                     { return e.in.FlushError() }
func (e *exposed) Unwrap() http.ResponseWriter           { return e.w }

func (e *exposed) SetReadDeadline(t time.Time) error {
	return http.NewResponseController(e.w).SetReadDeadline(t)
}

func (e *exposed) SetWriteDeadline(t time.Time) error {
	return http.NewResponseController(e.w).SetWriteDeadline(t)
}

func (e *exposed) EnableFullDuplex() error { return http.NewResponseController(e.w).EnableFullDuplex() }
