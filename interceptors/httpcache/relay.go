package httpcache

import (
	"errors"
	"net/http"
	"sync"

	"github.com/cachewrap/cachewrap/internal/wait"
)

// relay sends a growing body to a client from a goroutine of its own. So the handler, and those who wait for its
// response, go at the handler's pace and not at that client's.
type relay struct {
	task *task
	wake chan struct{}

	mu    sync.Mutex
	body  []byte
	flush bool
	err   error
}

func startRelay(w http.ResponseWriter) *relay {
	r := &relay{wake: make(chan struct{}, 1)}
	r.task = startTask(func() { r.run(w) })
	return r
}

// offer takes the whole body so far, whose bytes must not change any more. It returns the error of an earlier write.
func (r *relay) offer(body []byte, flush bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.flush = r.flush || flush
	if len(body) > len(r.body) {
		r.body = body
	}
	wait.Nudge(r.wake)
	return r.err
}

// close waits until all that was offered is written, or a write has failed.
func (r *relay) close() {
	close(r.wake)
	r.task.wait()
}

func (r *relay) run(w http.ResponseWriter) {
	sent := 0
	for range r.wake {
		r.mu.Lock()
		body, flush := r.body, r.flush
		r.flush = false
		r.mu.Unlock()
		var err error
		if len(body) > sent {
			_, err = w.Write(body[sent:])
			sent = len(body)
		}
		if flush && err == nil {
			err = http.NewResponseController(w).Flush()
		}
		if err != nil && !errors.Is(err, http.ErrNotSupported) {
			r.mu.Lock()
			r.err = err
			r.mu.Unlock()
			return
		}
	}
}
