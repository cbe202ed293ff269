package decorate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// LoadTimeout fails a load that takes longer than d, with an error that is [context.DeadlineExceeded]. The wait
// for a concurrency slot or for another process counts. Zero, the default, is no timeout, but for ten
// minutes in the background.
//
// The loader then runs on a goroutine of its own, with a copy of the argument, so the caller is freed even if
// it ignores its context. Its late result is dropped.
func LoadTimeout(d time.Duration) FamilyOption {
	return func(s *settings) { s.loadTimeout = d }
}

// backgroundTimeout bounds a background load of a family without LoadTimeout, since no caller's deadline does.
const backgroundTimeout = 10 * time.Minute

// limitTime returns the context for the wait and the load.
func (tr *trip) limitTime(ctx context.Context) (context.Context, context.CancelFunc) {
	switch {
	case tr.loadTimeout > 0:
		return context.WithTimeout(ctx, tr.loadTimeout)
	case !tr.away:
		return ctx, func() {}
	}
	// It is no deadline, which a loader would pass on to its servers.
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(backgroundTimeout, cancel)
	return ctx, func() { timer.Stop(); cancel() }
}

func (tr *trip) timeoutError() error {
	limit := cmp.Or(tr.loadTimeout, backgroundTimeout)
	return familyError(tr.name, fmt.Errorf("the load took longer than %v: %w", limit, context.DeadlineExceeded))
}

// ending is how a loader on its own goroutine ended.
type ending struct {
	err error
	// returned is false after a panic, whose value is in panicked, and after runtime.Goexit.
	returned bool
	panicked any
}

// loadAside runs the loader on another goroutine, and waits until that or ctx ends. A panic continues here if
// anyone called for the load and still waits; otherwise it is logged.
func (tr *trip) loadAside(ctx context.Context) error {
	jobs := make([]*job, len(tr.legs))
	for i, l := range tr.legs {
		own := l.job
		if !tr.away {
			own.arg, _ = tr.copyArgument(own.arg)
		}
		jobs[i] = &own
	}
	done := make(chan ending)
	tr.loaderHasSlot = true
	go func() {
		end := ending{err: familyError(tr.name, flight.ErrPanicked)}
		defer func() {
			tr.run.ReleaseSlot()
			if end.panicked = recover(); !end.returned {
				background.LogPanic(tr.logger, end.panicked) // only here is its stack to be had
			}
			select {
			case done <- end:
			case <-ctx.Done():
			}
		}()
		end.err = tr.loader.run(ctx, jobs)
		end.returned = true
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case end := <-done:
		if end.panicked != nil && !tr.away {
			panic(end.panicked)
		}
		for i, l := range tr.legs {
			l.value, l.absent = jobs[i].value, jobs[i].absent
		}
		return end.err
	}
}

// blame says what a failure means for waiters and for the leader. ctx is the trip's, and limited is that with
// the load timeout.
func (tr *trip) blame(ctx, limited context.Context, err error) (forWaiters, forLeader error) {
	switch {
	case ctx.Err() != nil:
		return flight.ErrAbandoned, err
	case limited.Err() == nil:
	case errors.Is(err, context.DeadlineExceeded):
		err = tr.timeoutError()
	default:
		err = errors.Join(tr.timeoutError(), err)
	}
	return err, err
}
