// Package relay sends a growing body to a client from a goroutine of its own. So the handler, and those who wait for
// its response, go at the handler's pace and not at that client's. It knows nothing of caching.
package relay

import (
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/task"
	"github.com/cachewrap/cachewrap/interceptors/httpcache/internal/writer"
	"github.com/cachewrap/cachewrap/internal/wait"
)

// openingSize is how much of a body is written to make outer middleware send the header. It is more than
// compressors hold back, and less than a connection takes from a client that does not read.
const openingSize = 4 << 10

// Opening is a header as it was after the start of its body had been written.
type Opening struct {
	Header http.Header
	// Delivered is false if a compressor may still hold the header, while it waits for more of the body.
	Delivered bool
	// Failed says that the write returned an error. The other fields are then empty.
	Failed bool
}

// Relay is the only user of its writer, from Start until Close.
type Relay struct {
	task *task.Task
	wake chan struct{}
	// opened gets the header once the body's opening is written, if the relay watches it.
	opened chan Opening

	mu struct {
		sync.Mutex
		body []byte
		// flush asks for one, and ended says that the handler will add nothing to the opening.
		flush, ended bool
		err          error
	}
}

// Watch says whether a Relay reports the header, and how hard it tries to have it sent.
type Watch uint8

// The ways to watch.
const (
	NoWatch Watch = iota
	WatchWrites
	WatchAndFlush
)

// Start takes a writer that has been given its status.
func Start(w http.ResponseWriter, how Watch) *Relay {
	r := &Relay{wake: make(chan struct{}, 1), opened: make(chan Opening, 1)}
	r.task = task.Start(func() { r.run(w, how) })
	return r
}

// Offer takes the whole body so far, whose bytes must not change any more. It returns the error of an earlier write.
func (r *Relay) Offer(body []byte, flush bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.mu.flush = r.mu.flush || flush
	if len(body) > len(r.mu.body) {
		r.mu.body = body
	}
	wait.Nudge(r.wake)
	return r.mu.err
}

// AwaitOpening takes what has been offered for the opening, however short it is, and waits until that is written.
// ok is false if that takes longer than patience. The Relay must be watching.
func (r *Relay) AwaitOpening(patience time.Duration) (o Opening, ok bool) {
	r.mu.Lock()
	r.mu.ended = true
	r.mu.Unlock()
	wait.Nudge(r.wake)
	stall := time.NewTimer(patience)
	defer stall.Stop()
	select {
	case o = <-r.opened:
		return o, true
	case <-r.task.Done():
		r.task.Wait() // a write has panicked
	case <-stall.C:
	}
	return Opening{}, false
}

// Close waits until all that was offered is written, or a write has failed.
func (r *Relay) Close() {
	close(r.wake)
	r.task.Wait()
}

func (r *Relay) run(w http.ResponseWriter, how Watch) {
	sent := 0
	var err error
	write := func(body []byte) {
		if len(body) > sent && err == nil {
			_, err = w.Write(body[sent:])
			sent = len(body)
		}
	}
	for range r.wake {
		r.mu.Lock()
		body, flush, ended := r.mu.body, r.mu.flush, r.mu.ended
		r.mu.flush = false
		r.mu.Unlock()
		write(body[:min(len(body), openingSize)])
		switch {
		case how == NoWatch:
		case err != nil:
			r.opened <- Opening{Failed: true}
			how = NoWatch
		case sent == openingSize || ended:
			r.opened <- headerAfter(w, sent, how)
			how = NoWatch
		}
		write(body)
		if flush && err == nil {
			err = http.NewResponseController(w).Flush()
		}
		if errors.Is(err, http.ErrNotSupported) {
			err = nil
		}
		r.mu.Lock()
		r.mu.err = err
		r.mu.Unlock()
	}
}

// headerAfter returns w's header once this much of the body has been written to it.
func headerAfter(w http.ResponseWriter, written int, how Watch) Opening {
	flushed := false
	switch {
	case written == 0: // gzhttp would ignore a flush, and echo would begin a gzip stream that it never ends
		writer.SendStatus(w)
	case how == WatchAndFlush:
		flushed = writer.FlushWrappers(w)
	}
	return Opening{Header: w.Header().Clone(), Delivered: written == openingSize || flushed}
}
