package writer

import (
	"net/http"
	"reflect"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/sessions"
)

// Hold says whether a wrapper keeps a response from the middleware outside it, and so where sessions may be that have
// not seen its header.
type Hold uint8

// The ways in which a response is held.
const (
	NotHeld Hold = iota
	// PastSessions says that the writer of session middleware has had it, before any wrapper that holds it.
	PastSessions
	Held
	// HeldByTimeout is for [http.TimeoutHandler].
	HeldByTimeout
	// HeldBeforeSessions says that the wrapper which holds it, or the next, is that of session middleware.
	HeldBeforeSessions
)

// Delivered reports whether the header is known to have reached the server. It must not run beside a call of w.
func Delivered(w http.ResponseWriter) bool {
	has, _ := serverHasHeader(w)
	return has
}

// HoldOf takes a writer that has been given its status, and perhaps some of a body. It must not run beside a call of w.
// served says that an [http.Server] has called the handler, so that a writer which leads to none only records.
func HoldOf(w http.ResponseWriter, hasBody, served bool) Hold {
	hold, encoded := NotHeld, len(w.Header()["Content-Encoding"]) > 0
	for p := range parts(w) {
		next := p.next()
		switch holds := next.IsValid() && p.holds(hasBody, encoded) || !next.IsValid() && served; {
		case holds && (namesSessions(p) || namesSessions(next)):
			return HeldBeforeSessions
		case holds && p.Type().PkgPath() == "net/http":
			return HeldByTimeout
		case holds && hold == NotHeld:
			return Held
		case holds || p.isShared():
			return hold
		case namesSessions(p):
			hold = PastSessions
		}
	}
	if has, known := serverHasHeader(w); known && !has {
		return Held // by a wrapper that does not show how
	}
	return hold
}

func namesSessions(p part) bool { return p.IsValid() && sessions.Names(p.Type().String()) }

func (p part) holds(hasBody, encoded bool) bool {
	if p.ownsHeader() {
		return true
	}
	switch p.storage() {
	case filledBuffer:
		return !encoded || !p.canFlush() // a compressor that has begun may leave its first bytes in its buffer
	case emptyBuffer:
		return !hasBody
	}
	return false
}

// Forwards reports whether w is a single wrapper that shows no means to keep a status from the server's writer.
func Forwards(w http.ResponseWriter) bool {
	p := partOf(w)
	if p.Kind() != reflect.Struct || HoldsStatus(w) || p.ownsHeader() || p.storage() != noBuffer || namesSessions(p) {
		return false
	}
	next := p.next()
	return !next.next().IsValid()
}
