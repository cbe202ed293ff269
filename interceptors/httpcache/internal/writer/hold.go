package writer

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/sessions"
)

// Hold says whether a wrapper may keep a response from the middleware outside it until the cache has returned.
type Hold uint8

const (
	// NotHeld says that Unwrap leads to the server's writer, and that all before it can flush.
	NotHeld Hold = iota
	// PastSessions says the same of the way to the writer of session middleware, but not of the rest.
	PastSessions
	// MaybeHeld is for a wrapper without Unwrap or Flush, which may be a logger, a buffer or [http.TimeoutHandler].
	MaybeHeld
	// Held is for another cache, and for a recorder that middleware uses as its buffer.
	Held
)

// HoldOf judges w by the writers that Unwrap leads to. served says that an [http.Server] has called the handler.
func HoldOf(w http.ResponseWriter, served bool) Hold {
	hold, worst := NotHeld, Held
	for layer := range layers(w) {
		switch {
		case isCache(layer), isRecorder(layer) && served:
			return worst
		case isRecorder(layer), IsServers(layer):
			return min(hold, worst)
		case ofSessions(layer) && hold == NotHeld:
			worst = PastSessions
		case !canFlush(layer):
			hold = MaybeHeld
		}
	}
	return min(MaybeHeld, worst)
}

// ofSessions reports whether w is a session's writer that passes the response on. One without Unwrap may buffer it.
func ofSessions(w http.ResponseWriter) bool {
	return canUnwrap(w) && sessions.Named(fmt.Sprintf("%T", w))
}

// mayBuffer reports whether a flush would go past w through Unwrap, though w may be holding the response.
func mayBuffer(w http.ResponseWriter) bool {
	return canUnwrap(w) && !canFlush(w) && !ofSessions(w)
}

// IsServers reports whether w is the writer of a known server, or of a background request. It is slower than Wrapped,
// but is not misled by a wrapper that sets deadlines.
func IsServers(w http.ResponseWriter) bool {
	if Wrapped(w) {
		return false
	}
	pkg, _, _ := strings.Cut(fmt.Sprintf("%T", w), ".")
	return slices.Contains([]string{"*http", "*http2", "*http3", "*httpcache"}, pkg)
}

// Plain reports whether w has none of the methods of a wrapper that holds a status back.
func Plain(w http.ResponseWriter) bool {
	return !canUnwrap(w) && !canFlush(w) && !HoldsStatus(w)
}

// isCache reports whether Expose has made w.
func isCache(w http.ResponseWriter) bool {
	_, is := w.(interface{ ofCache() })
	return is
}

// isRecorder knows httptest's recorder, which in a test stands for a server's writer.
func isRecorder(w http.ResponseWriter) bool {
	_, is := w.(interface{ Result() *http.Response })
	return is
}
