package writer

import (
	"iter"
	"net/http"
	"reflect"
	"time"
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
// and wraps nothing.
func Wrapped(w http.ResponseWriter) bool {
	_, wraps := w.(unwrapper)
	_, setsDeadlines := w.(interface{ SetWriteDeadline(time.Time) error })
	if wraps || !setsDeadlines {
		return true
	}
	p := partOf(w)
	return p.Kind() == reflect.Struct && p.Type().PkgPath() != "net/http" && p.next().IsValid()
}

// reachable returns the layers of w that may be told to send what they have. They end at one with a header or
// a lock of its own, and before a buffer without Flush or another cache. guarded says that a flush could get past the
// end through Unwrap, and send the status and the header without it.
func reachable(w http.ResponseWriter) (reached []http.ResponseWriter, guarded bool) {
	for layer := range layers(w) {
		_, unwraps := layer.(unwrapper)
		_, caches := layer.(intercepting)
		p := partOf(layer)
		if unwraps && (!canFlush(layer) && (p.isShared() || p.keeps()) || caches && p.ownsHeader()) {
			return reached, true
		}
		reached = append(reached, layer)
		if p.ownsHeader() || p.isShared() {
			break
		}
	}
	return reached, false
}

// keeps reports whether p, or a struct that it embeds, has a buffer or a header.
func (p part) keeps() bool {
	for p.Kind() == reflect.Struct {
		if p.ownsHeader() || p.storage() >= emptyBuffer {
			return true
		}
		p = p.embedded()
	}
	return false
}

// FlushWrappers flushes each wrapper that can, since not all of them pass a flush on, and reports whether there was
// one. It leaves the writer at the end alone unless that is w: a wrapper before it may still hold the status.
func FlushWrappers(w http.ResponseWriter) (flushed bool) {
	// echo panics if the writer under its own cannot flush. The handler did not ask for this flush, so it must not fail by it.
	defer func() { _ = recover() }()
	reached, guarded := reachable(w)
	for i, layer := range reached {
		_, records := layer.(interface{ Result() *http.Response }) // httptest's recorder stands for a server's writer
		if (i == 0 || Wrapped(layer) && !records) && canFlush(layer) && (!guarded || partOf(layer).keeps()) {
			flushed = true
			_ = http.NewResponseController(layer).Flush() // the next write meets the same error
		}
	}
	return flushed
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
	reached, _ := reachable(w)
	for _, layer := range reached {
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
