package writer

import (
	"iter"
	"net/http"
	"slices"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/internal/field"
)

type unwrapper interface{ Unwrap() http.ResponseWriter }

// layers yields w and then each writer that it wraps, as far as Unwrap leads.
func layers(w http.ResponseWriter) iter.Seq[http.ResponseWriter] {
	return func(yield func(http.ResponseWriter) bool) {
		for w != nil && yield(w) {
			wrapper, ok := w.(unwrapper)
			if !ok {
				return
			}
			w = wrapper.Unwrap()
		}
	}
}

// Wrapped reports whether middleware may stand between w and the connection. A server's own writer sets deadlines
// and wraps nothing. Middleware offers deadlines through Unwrap, if at all.
func Wrapped(w http.ResponseWriter) bool {
	_, setsDeadlines := w.(interface{ SetWriteDeadline(time.Time) error })
	return canUnwrap(w) || !setsDeadlines
}

// FlushWrappers flushes each wrapper that can, since not all of them pass a flush on, and reports whether there was
// one. It leaves the writer at the end alone unless that is w: a wrapper before it may still hold the status.
func FlushWrappers(w http.ResponseWriter) (flushed bool) {
	// echo panics if the writer under its own cannot flush. The handler did not ask for this flush, so it must not fail by it.
	defer func() { _ = recover() }()
	all := slices.Collect(layers(w))
	if slices.ContainsFunc(all, isCache) { // it may be holding its response for an ETag
		return false
	}
	// A wrapper with Unwrap is likely to pass its flush on, past a buffer, which would send the header without what
	// that buffer adds. Only a compressor is worth that risk.
	guarded := slices.ContainsFunc(all, mayBuffer) && !field.Lists(w.Header()["Vary"], "Accept-Encoding")
	for i, layer := range all {
		if (i == 0 || Wrapped(layer) && !isRecorder(layer)) && canFlush(layer) && (!guarded || !canUnwrap(layer)) {
			flushed = true
			_ = http.NewResponseController(layer).Flush() // the next write meets the same error
		}
	}
	return flushed
}

func canUnwrap(w http.ResponseWriter) bool {
	_, can := w.(unwrapper)
	return can
}

func canFlush(w http.ResponseWriter) bool {
	switch w.(type) {
	case http.Flusher, interface{ FlushError() error }:
		return true
	}
	return false
}

// statusHolder is gin's writer. It keeps a status until a body comes, and until then both status and header may change.
type statusHolder interface{ WriteHeaderNow() }

// HoldsStatus reports whether w is such a writer.
func HoldsStatus(w http.ResponseWriter) bool {
	_, holds := w.(statusHolder)
	return holds
}

// SendStatus has each such writer pass on the status that it holds.
func SendStatus(w http.ResponseWriter) {
	for layer := range layers(w) {
		if isCache(layer) {
			return
		}
		if lazy, ok := layer.(statusHolder); ok {
			lazy.WriteHeaderNow()
		}
	}
}

// ImpliedStatus returns the status that w sends with a body if it is given none. gin sets one ahead of the handler,
// such as 404 for a request without a route.
func ImpliedStatus(w http.ResponseWriter) int {
	if preset, ok := w.(interface{ Status() int }); ok && preset.Status() >= http.StatusOK {
		return preset.Status()
	}
	return http.StatusOK
}
