package decorate_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
)

func TestClosedCacheGoesStraightToTheLoader(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		old, gate := p.beginLoad(sameMatch)
		waiter := p.join(sameMatch)
		succeed(t, p.Close())
		e.source.become(v2)
		p.loads(x, v2)
		p.loads(x, v2)
		p.loads(sameMatch, v2)
		gate.open()
		old.returns(v1)
		waiter.returns(v1)
		p.lacks(sameMatch)
	})
}

func TestClosedCacheRefusesChanges(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		succeed(t, p.Shutdown(t.Context()))
		failWith(t, p.Invalidate(t.Context(), e.all), decorate.ErrClosed)
		failWith(t, p.InvalidateAll(t.Context()), decorate.ErrClosed)
		failWith(t, p.items.Set(t.Context(), x, v1), decorate.ErrClosed)
		_, err := decorate.Define(p.Cache, intKey)
		failWith(t, err, decorate.ErrClosed)
		succeed(t, p.Close())
		succeed(t, p.Shutdown(t.Context()))
	})
}

func TestCloseMayRaceWithEverythingAndLeavesNoGoroutine(t *testing.T) {
	for _, l := range allLayerings {
		t.Run(string(l), func(t *testing.T) {
			e := newEnv(t, l, hashPlan)
			if e.server != nil {
				e.stored() // opens the test's own connection
			}
			defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
			for range 5 {
				closeUnderLoad(t, e.start(decorate.ExpireAfterAccess(time.Hour)))
			}
		})
	}
}

func closeUnderLoad(t *testing.T, p *process) {
	ctx := t.Context()
	work := []func() error{
		func() error { _, err := p.get(x); return err },
		func() error { p.env.clock.advance(10 * time.Minute); _, err := p.get(sameMatch); return err },
		func() error { _, _, err := p.items.Peek(ctx, x); return err },
		func() error { return unlessClosed(p.items.Set(ctx, x, v2)) },
		func() error { return unlessClosed(p.Invalidate(ctx, hashKey.Partition(x.Group), hashKey.All())) },
	}
	var busy, all sync.WaitGroup
	for _, fn := range work {
		busy.Add(1)
		all.Go(func() {
			for i := range 30 {
				if i == 3 {
					busy.Done()
				}
				if err := fn(); err != nil {
					t.Error(err)
				}
			}
		})
	}
	busy.Wait()
	for _, stop := range []func() error{p.Close, p.Close, func() error { return p.Shutdown(ctx) }} {
		all.Go(func() {
			if err := unlessClosed(stop()); err != nil {
				t.Error(err)
			}
		})
	}
	all.Wait()
}

func unlessClosed(err error) error {
	if errors.Is(err, decorate.ErrClosed) || errors.Is(err, decorate.ErrPending) {
		return nil
	}
	return err
}

func TestCloseReportsLostInvalidationsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := overNoop(t)
		p.postpone(hashKey.Entry(x), hashKey.Entry(sameMatch))
		p.backend.pauseBefore(opInvalidate).reached() // a replay that hangs does not hold Close up
		start := time.Now()
		err := p.Close()
		failWith(t, err, decorate.ErrPending)
		failSaying(t, err, "2 never reached")
		equal(t, "the time that Close took", time.Since(start), 0)
		succeed(t, p.Close())
	})
}

func TestShutdownWaitsForPendingInvalidations(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := overNoop(t)
		p.postpone(hashKey.Entry(x))
		time.AfterFunc(2*time.Second, func() { p.backend.fail() })
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "deliveries", len(p.backend.invalidated()), 1)
	})
}

func TestShutdownGivesUpOnABackendThatStaysDown(t *testing.T) {
	for name, tc := range map[string]struct{ timeout, want time.Duration }{
		"at its deadline":  {time.Minute, time.Minute},
		"with no deadline": {0, 5 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p, ctx, start := overNoop(t), t.Context(), time.Now()
				if tc.timeout > 0 {
					var cancel context.CancelFunc
					ctx, cancel = context.WithTimeout(ctx, tc.timeout)
					defer cancel()
				}
				p.postpone(hashKey.Entry(x))
				failWith(t, p.Shutdown(ctx), decorate.ErrPending)
				equal(t, "the time that Shutdown took", time.Since(start), tc.want)
				failWith(t, p.Invalidate(t.Context(), hashKey.All()), decorate.ErrClosed)
			})
		})
	}
}

func TestCloseFreesCallsThatWaitForTheFirstConnection(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t, memoryOnly, stringPlan)
		p := e.openOn(connecting{noop.New()})
		p.items = define(p, e.key)
		early := p.begin(x).waiting()
		succeed(t, p.Close())
		early.returns(v1)
	})
}

func TestShutdownLeavesNoInvalidatedDataInRedis(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start(decorate.NoExpiry())
		p.loads(x, v1)
		p.loads(sameFamily, v1)
		p.invalidate(e.all)
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "keys", len(e.stored()), 0)
	}, redisOnly)
}
