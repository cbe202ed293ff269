package engine

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
	"github.com/cachewrap/cachewrap/decorate/internal/metrics"
	"github.com/cachewrap/cachewrap/internal/flight"
)

// Loader is the user's function: Single, or else Batch, which needs a view from ForBatches.
type Loader struct {
	Single SingleLoader
	Batch  func(context.Context, []*Job) error
}

// SingleLoader loads one entry.
type SingleLoader interface {
	Load(context.Context, *Job) error
	TakesPrevious() bool
}

func (l Loader) takesPrevious() bool { return l.Single != nil && l.Single.TakesPrevious() }

// Job is what a loader gets for one entry, and what it gives.
type Job struct {
	Arg, Previous, Value entry.Boxed
	// Absent says that a batch loader has left the entry out.
	Absent bool
}

// backgroundTimeout bounds a background load of a family without LoadTimeout, since no caller's deadline does.
const backgroundTimeout = 10 * time.Minute

// runLoader waits for the load's turn, and runs the loader. It reports whether there is anything to fill: values, or
// an error that the view remembers. It never remembers the error of a whole batch.
func (ld *load) runLoader(ctx context.Context) bool {
	if len(ld.items) == 0 {
		return false
	}
	v := ld.view
	timed, cancel := ld.withTimeout(ctx)
	ld.cancelLoader = cancel
	err := ld.awaitTurn(timed)
	if ld.waited > 0 {
		v.metrics.Record(ctx, metrics.Event{Kind: metrics.SharedWait, Duration: ld.waited})
	}
	if len(ld.items) == 0 {
		return false
	}
	if err == nil {
		ld.renewLeases(ctx)
		err = ld.callLoader(timed)
	}
	if (err == nil || timed.Err() == nil) && ld.unreliable() {
		ld.discard(ctx, err)
		return false
	}
	if err == nil {
		return true
	}
	ld.fail(ctx, timed, err)
	if !v.batch && timed.Err() == nil && v.policies.rememberedAs(err) != nil {
		return true
	}
	if ld.inBackground && ctx.Err() == nil { // the error's text may hold the argument
		v.logger.Warn("a load failed in the background", zap.String("error", fmt.Sprintf("%T", err)))
	}
	return false
}

// withTimeout returns the context for the wait and the loader, and its cancel function if it has one.
func (ld *load) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	switch timeout := ld.view.settings.LoadTimeout; {
	case timeout > 0:
		return context.WithTimeout(ctx, timeout)
	case !ld.inBackground:
		return ctx, nil
	}
	// Cancel by timer. With WithTimeout the loader would send a ten-minute deadline downstream.
	ctx, cancel := context.WithCancel(ctx)
	timer := time.AfterFunc(backgroundTimeout, cancel)
	return ctx, func() { timer.Stop(); cancel() }
}

// fail gives all items the error. ctx is the load's, and timed is that with the timeout.
func (ld *load) fail(ctx, timed context.Context, err error) {
	outcome := inflight.Failed
	if ctx.Err() != nil {
		outcome = inflight.Canceled
	} else if timed.Err() != nil {
		limit := cmp.Or(ld.view.settings.LoadTimeout, backgroundTimeout)
		timeout := FamilyError(ld.view.Name, fmt.Errorf("the load took longer than %v: %w", limit, context.DeadlineExceeded))
		if errors.Is(err, context.DeadlineExceeded) {
			err = timeout
		} else {
			err = errors.Join(timeout, err)
		}
	}
	for _, it := range ld.items {
		it.Outcome, it.Err = outcome, err
	}
}

func (ld *load) callLoader(ctx context.Context) (err error) {
	v := ld.view
	if it := ld.items[0]; ld.mode.Refreshes() && it.old != nil && ld.loader.takesPrevious() {
		// If a refresh builds on the previous value, L1 trusts its result no longer than it would that value.
		it.Previous, it.TrustedUntil = v.result.Copy(v.result.Value(it.old)), it.old.TrustedUntil()
	}
	if v.batch {
		ld.run.SetEntries(len(ld.items))
	}
	origin := v.cache.clock.Origin // time.Since reads one clock, and time.Now two
	start, err := time.Since(origin), flight.ErrPanicked
	defer func() {
		v.metrics.Record(ctx, metrics.Event{Kind: metrics.Load, Duration: time.Since(origin) - start, Err: err})
	}()
	if ld.inBackground || v.settings.LoadTimeout > 0 {
		return ld.callOnGoroutine(ld.run.Enter(ctx))
	}
	defer ld.run.ReleaseSlot()
	if !v.batch {
		return ld.loader.Single.Load(ld.run, &ld.items[0].Job)
	}
	jobs := make([]*Job, len(ld.items))
	for i, it := range ld.items {
		jobs[i] = &it.Job
	}
	return ld.loader.Batch(ld.run, jobs)
}

// exit is how a loader on its own goroutine has ended.
type exit struct {
	err error
	// returned is false after a panic, whose value is in panicked, and after runtime.Goexit.
	returned bool
	panicked any
}

// callOnGoroutine returns when the loader does or ctx ends, so the loader gets jobs and arguments of its own. Its
// panic is logged, and also continues here if the caller still waits.
func (ld *load) callOnGoroutine(ctx context.Context) error {
	v := ld.view
	jobs := make([]*Job, len(ld.items))
	for i, it := range ld.items {
		jobs[i] = new(it.Job)
		if !ld.inBackground {
			jobs[i].Arg, _ = v.copyArgument(it.Arg)
		}
	}
	done := make(chan exit)
	ld.loaderHasSlot = true
	go func() {
		end := exit{err: FamilyError(v.Name, flight.ErrPanicked)}
		defer func() {
			ld.run.ReleaseSlot()
			end.panicked = recover()
			if !end.returned {
				background.LogPanic(v.logger, end.panicked) // only this goroutine has its stack
			}
			select {
			case done <- end:
			case <-ctx.Done():
			}
		}()
		if v.batch {
			end.err = ld.loader.Batch(ctx, jobs)
		} else {
			end.err = ld.loader.Single.Load(ctx, jobs[0])
		}
		end.returned = true
	}()
	select {
	case <-ctx.Done():
		if !ld.inBackground { // the loader keeps the caller's context, which may soon be another request's
			ld.run.MarkUnreliable()
		}
		return ctx.Err()
	case end := <-done:
		if end.panicked != nil && !ld.inBackground {
			panic(end.panicked)
		}
		for i, it := range ld.items {
			it.Value, it.Absent = jobs[i].Value, jobs[i].Absent
		}
		return end.err
	}
}
