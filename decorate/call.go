package decorate

import (
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/internal/flight"
	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
)

// Get returns the cached result for a, or else that of load, which it stores. An error is never stored.
//
// load runs on the goroutine and with the context of the first caller to miss, and others wait for it. If
// that context ends, one of them loads in its place. If load panics, the panic continues in its own caller
// and the others get an error.
func (f *Family[A, R]) Get(ctx context.Context, a A, load Func[A, R]) (R, error) {
	buf := f.buffers.Get().(*idBuffer)
	id, err := f.key.AppendID(ctx, buf.bytes, a)
	if err == nil && f.local != nil {
		if e := f.local.get(keytext.View(id)); e != nil && (e.slide == nil || f.slideLocal(id, e)) {
			f.recycle(buf, id)
			return f.share(e.value), nil
		}
	}
	text := string(id)
	f.recycle(buf, id)
	if err != nil {
		return fail[R](err)
	}
	return f.miss(ctx, text, a, load)
}

// miss answers a call that memory could not.
func (f *Family[A, R]) miss(ctx context.Context, id string, a A, load Func[A, R]) (R, error) {
	if load == nil {
		return fail[R](familyError(f.name, errNoLoader))
	}
	if f.disabled {
		return load(ctx, a)
	}
	for shares := f.flight != FlightOff; ; {
		if err := f.admit(ctx); err != nil {
			return fail[R](err)
		}
		run := &flight.Run{Context: ctx}
		t := f.newTicket(run, id)
		leader, err := f.board(ctx, t, shares)
		var v R
		switch {
		case errors.Is(err, ErrClosed):
			return load(ctx, a)
		case err != nil:
			return v, err
		case leader == t:
			if v, leader, err = f.lead(run, t, a, load, shares); leader == t {
				return v, err
			}
		}
		switch v, err = f.follow(ctx, leader); {
		case errors.Is(err, errUnshared):
			shares = false
		case !errors.Is(err, flight.ErrAbandoned):
			return v, err
		}
	}
}

// admit lets a call go on to the backend and the loader.
func (l *layers[R]) admit(ctx context.Context) error {
	if err := ctx.Err(); err != nil || l.remote == nil {
		return err
	}
	return l.cache.link.await(ctx)
}

// lead takes t to the backend, the loader and back. It returns t with the result, or else another flight that
// turned out to be loading the same.
func (f *Family[A, R]) lead(run *flight.Run, t *ticket[R], a A, load Func[A, R], shares bool) (v R, leader *ticket[R], err error) {
	defer f.finish(run, t) // also when the loader panics
	if f.remote != nil {
		if e := f.fetch(run, t); e != nil {
			return f.share(e.value), t, nil
		}
		if err := run.Err(); err != nil {
			t.err = flight.ErrAbandoned
			return v, t, err
		}
		if shares && f.joinsByToken() {
			if leader := f.meet(t); leader != t {
				t.leased = false // the lease is the same one
				return v, leader, nil
			}
		}
		defer f.remote.keepLease(run, t)()
	}
	if v, err = load(run, a); err != nil {
		if t.err = err; run.Err() != nil {
			t.err = flight.ErrAbandoned
		}
		return v, t, err
	}
	run.Returned()
	f.store(run, t, v)
	return v, t, nil
}

// fetch returns the backend's entry, if it has a good one, and makes that the ticket's result.
func (f *Family[A, R]) fetch(ctx context.Context, t *ticket[R]) *entry[R] {
	e, size := f.remote.read(ctx, t, true)
	if e == nil {
		return nil
	}
	if e.slide != nil {
		f.slideRemote(ctx, t.id, e)
	}
	f.setWeight(e, t.id, size)
	t.entry, t.err, t.install = e, nil, size <= f.maxValueSize
	return e
}

// store makes v the ticket's result, and gives it to the layers that may have it.
func (f *Family[A, R]) store(ctx context.Context, t *ticket[R], v R) {
	e, refusal := f.adopt(t.id, v, lifetime{f.ttl, f.sliding})
	if t.install = refusal == nil; t.install && t.leased {
		refusal = f.remote.fill(ctx, t, e)
	}
	if t.entry, t.err = e, nil; e == nil {
		t.err = errUnshared
	}
	if refusal != nil && !errors.Is(refusal, errNotAdmitted) {
		f.logger.Warn("a result was returned but not stored", zap.Error(refusal))
	}
}

// finish frees everyone who waits for t, here and in other processes.
func (l *layers[R]) finish(run *flight.Run, t *ticket[R]) {
	run.Returned()
	l.end(t)
	if t.leased {
		l.remote.release(run, t)
	}
}

// follow waits for another caller's flight.
func (l *layers[R]) follow(ctx context.Context, leader *ticket[R]) (R, error) {
	err := leader.Wait(ctx)
	if err == nil {
		err = leader.err
	}
	switch err { //nolint:errorlint // a loader's error may wrap these, and must stay as it is
	case nil:
		return l.share(leader.entry.value), nil
	case flight.ErrCycle, flight.ErrPanicked:
		err = familyError(l.name, err)
	}
	return fail[R](err)
}

func fail[R any](err error) (R, error) {
	var zero R
	return zero, err
}
