package decorate_test

import (
	"context"
	"fmt"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
)

func (p *process) joinAll(a arg, n int) []*call[version] {
	p.env.t.Helper()
	waiters := make([]*call[version], n)
	for i := range waiters {
		waiters[i] = p.join(a)
	}
	return waiters
}

func TestConcurrentCallsShareOneLoad(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		leader, gate := p.beginLoad(x)
		waiters := p.joinAll(x, 10)
		p.loads(sameMatch, v1) // another entry is not held up
		gate.open()
		for _, c := range append(waiters, leader) {
			c.returns(v1)
		}
		p.hits(x, v1)
		equal(t, "loads", e.source.loads(), 2)
	})
}

func TestCallsShareALoadWithNoLayerAtAll(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	p := e.start(decorate.LocalSize(0))
	leader, gate := p.beginLoad(x)
	waiter := p.join(x)
	gate.open()
	leader.returns(v1)
	waiter.returns(v1)
	equal(t, "loads", e.source.loads(), 1)
	p.loads(x, v1)
}

func TestCallWhoseReadOutlastsTheLoadStillSharesIt(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		leader, load := p.beginLoad(x)
		answer := p.backend.pauseAfter(opRead)
		slow := p.begin(x)
		answer.reached()
		load.open()
		leader.returns(v1)
		answer.open()
		slow.returns(v1)
		equal(t, "loads", e.source.loads(), 1)
	}, redisOnly)
}

func TestCallFromBeforeAnInvalidationDoesNotDisplaceTheNewLoad(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		answer := p.backend.pauseAfter(opRead)
		straggler := p.begin(x)
		answer.reached()
		p.invalidate(e.entry(x))
		leader, load := p.beginLoad(x)
		answer.open()
		straggler.returns(v1)

		waiter := p.join(x)
		load.open()
		leader.returns(v1)
		waiter.returns(v1)
		equal(t, "loads", e.source.loads(), 2)
	}, withRedis...)
}

func TestFlightOffRunsALoaderForEachCall(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.SingleFlight(decorate.FlightOff))
		slow, gate := p.beginLoad(x)
		p.loads(x, v1)
		gate.open()
		slow.returns(v1)
		p.hits(x, v1)
	})
}

func TestLoadErrorGoesToAllWaitersAndIsNotStored(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		e.source.fail()
		leader, gate := p.beginLoad(x)
		waiters := p.joinAll(x, 3)
		gate.open()
		for _, c := range append(waiters, leader) {
			_, err := c.result()
			equal(t, "the error", err, errSource)
		}
		equal(t, "loads", e.source.loads(), 1)
		e.source.become(v2)
		p.loads(x, v2)
	})
}

func TestLoadersOwnTimeoutIsAnErrorLikeAnyOther(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, gate := e.start(), newGate(t)
		leader := begin(t, func(ctx context.Context) (version, error) {
			return p.items.Get(ctx, x, func(ctx context.Context, _ arg) (version, error) {
				_ = gate.pass(ctx)
				return v2, fmt.Errorf("query: %w", context.DeadlineExceeded)
			})
		})
		gate.reached()
		waiter := p.join(x)
		gate.open()
		leader.failsWith(context.DeadlineExceeded)
		waiter.failsWith(context.DeadlineExceeded)
	})
}

func TestFailedLoadDoesNotSpoilTheFillOfAnotherProcess(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		e.source.fail()
		failing, failingGate := p.beginLoad(x)
		e.source.become(v2)
		good, goodGate := other.beginLoad(x)
		failingGate.open()
		failing.failsWith(errSource)
		goodGate.open()
		good.returns(v2)
		p.hits(x, v2)
	}, withRedis...)
}

func TestLoaderGetsTheCallersContextAndArgument(t *testing.T) {
	type userKey struct{}
	eachLayering(t, func(t *testing.T, e *env) {
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), userKey{}, "ann"), time.Hour)
		defer cancel()
		want, _ := ctx.Deadline()
		_, err := e.start().items.Get(ctx, x, func(ctx context.Context, a arg) (version, error) {
			deadline, _ := ctx.Deadline()
			equal(t, "the deadline", deadline, want)
			equal(t, "the context's value", ctx.Value(userKey{}), "ann")
			equal(t, "the argument", a, x)
			return v1, errSource
		})
		failWith(t, err, errSource)
	})
}

func TestMissWithACancelledContextLoadsNothing(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		_, err := e.start().items.Get(cancelled(t), x, e.source.load)
		failWith(t, err, context.Canceled)
		equal(t, "loads", e.source.loads(), 0)
	})
}

func TestOneWaiterTakesOverFromACancelledLeader(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		leader, _ := p.beginLoad(x)
		waiter := p.join(x)
		leader.cancel()
		leader.failsWith(context.Canceled)
		waiter.returns(v1)
		equal(t, "loads", e.source.loads(), 2)
	})
}

func TestWaitersOfACancelledLeaderShareTheNextLoad(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t, memoryOnly, stringPlan)
		p := e.start()
		leader, _ := p.beginLoad(x)
		waiters, next := p.joinAll(x, 10), e.source.pause()
		leader.cancel()
		synctest.Wait()
		next.open()
		for _, c := range waiters {
			c.returns(v1)
		}
		equal(t, "loads", e.source.loads(), 2)
	})
}

func TestWaiterIsNotHeldByACancelledLoaderThatIgnoresItsContext(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, gate := e.start(), e.source.pause()
		leader := begin(t, func(ctx context.Context) (version, error) {
			return p.items.Get(ctx, x, func(ctx context.Context, a arg) (version, error) {
				return e.source.load(context.WithoutCancel(ctx), a)
			})
		})
		gate.reached()
		waiter := p.join(x)
		leader.cancel()
		waiter.returns(v1)
		p.hits(x, v1)
		gate.open()
		leader.returns(v1)
	})
}

func TestWaiterTakesOverFromALeaderCancelledInItsRead(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		answer := p.backend.pauseAfter(opRead)
		leader := p.begin(x)
		answer.reached()
		waiter := p.join(x)
		leader.cancel()
		leader.failsWith(context.Canceled)
		waiter.returns(v1)
		p.hits(x, v1)
	}, layered)
}

func TestLeaderCancelledDuringItsFillStillServesItsWaiters(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		leader, load := p.beginLoad(x)
		waiter, fill := p.join(x), p.backend.pauseBefore(opUpdate)
		load.open()
		fill.reached()
		leader.cancel()
		leader.returns(v1)
		waiter.returns(v1)
		equal(t, "loads", e.source.loads(), 1)
	}, withRedis...)
}

func TestCancelledWaiterLeavesTheLoadAlone(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		leader, gate := p.beginLoad(x)
		leaving, staying := p.join(x), p.join(x)
		leaving.cancel()
		leaving.failsWith(context.Canceled)
		gate.open()
		leader.returns(v1)
		staying.returns(v1)
		equal(t, "loads", e.source.loads(), 1)
	})
}

func TestLoaderThatNeverReturnsReleasesItsWaitersAndItsLease(t *testing.T) {
	exits := map[string]struct {
		exit      func()
		recovered any
	}{
		"panic":  {func() { panic("boom") }, "boom"},
		"Goexit": {runtime.Goexit, nil},
	}
	for name, tc := range exits {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p, gate := e.start(), newGate(t)
				var recovered any
				leader := begin(t, func(ctx context.Context) (version, error) {
					defer func() { recovered = recover() }()
					return p.items.Get(ctx, x, func(ctx context.Context, _ arg) (version, error) {
						_ = gate.pass(ctx)
						tc.exit()
						return v1, nil
					})
				})
				gate.reached()
				waiters := p.joinAll(x, 10)
				gate.open()
				leader.succeeds()
				equal(t, "what the leader recovered", recovered, tc.recovered)
				for _, c := range waiters {
					_, err := c.result()
					failSaying(t, err, `"item"`, "panicked")
				}
				if p.backend != nil {
					equal(t, "released leases", p.backend.updates(backends.Release)+p.backend.updates(backends.Waive), 1)
					p = e.start()
				}
				p.loads(x, v1)
				p.hits(x, v1)
			})
		})
	}
}

func TestLoaderThatAsksForItsOwnEntryFailsAtOnce(t *testing.T) {
	for name, mode := range map[string]decorate.FlightMode{"local": decorate.FlightLocal, "off": decorate.FlightOff} {
		t.Run(name, func(t *testing.T) {
			eachLayering(t, func(t *testing.T, e *env) {
				p := e.start(decorate.SingleFlight(mode))
				for _, refs := range []int{0, 1} { // an invalidation must not hide the cycle
					var self decorate.Func[arg, version]
					self = p.items.Wrap(func(ctx context.Context, a arg) (version, error) {
						for range refs {
							p.invalidate(e.all)
						}
						return self(ctx, a)
					})
					_, err := begin(t, func(ctx context.Context) (version, error) { return self(ctx, x) }).result()
					failSaying(t, err, `"item"`, "asks for the entry that it is loading")
				}
				p.loads(x, v1)
			})
		})
	}
}

func TestLoadersThatWaitForEachOtherDoNotHang(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		needs := func(a, other arg) (*call[version], *gate) {
			g := newGate(t)
			c := begin(t, func(ctx context.Context) (version, error) {
				return p.items.Get(ctx, a, func(ctx context.Context, _ arg) (version, error) {
					_ = g.pass(ctx)
					return p.items.Get(ctx, other, func(context.Context, arg) (version, error) { return v1, errSource })
				})
			})
			g.reached()
			return c, g
		}
		first, firstGate := needs(x, sameFamily)
		second, secondGate := needs(sameFamily, x)
		firstGate.open()
		secondGate.open()
		for _, c := range []*call[version]{first, second} {
			_, err := c.result()
			failSaying(t, err, "asks for the entry that it is loading")
		}
	})
}

func TestLoaderMayAskForOtherEntries(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		var fib decorate.Func[int, int]
		loads := 0
		fib = decorate.Wrap(e.open().Cache, intKey, func(ctx context.Context, n int) (int, error) {
			if loads++; n < 2 {
				return n, nil
			}
			a, err := fib(ctx, n-1)
			succeed(t, err)
			b, err := fib(ctx, n-2)
			return a + b, err
		})
		got, err := fib(t.Context(), 20)
		succeed(t, err)
		equal(t, "fib(20)", got, 6765)
		equal(t, "loads", loads, 21)
	})
}

// leasing stores nothing, but grants every lease and takes every change. It works in a synctest bubble.
type leasing struct{ backends.Backend }

func (leasing) Read(_ context.Context, _ backends.Family, _ time.Time, reads []backends.Read) []backends.Result {
	results := make([]backends.Result, len(reads))
	for i := range results {
		results[i] = backends.Result{Token: "token", Lease: backends.Granted}
	}
	return results
}

func (leasing) Update(_ context.Context, _ backends.Family, _ time.Time, updates []backends.Update) []backends.Outcome {
	outcomes := make([]backends.Outcome, len(updates))
	for i := range outcomes {
		outcomes[i].Applied = true
	}
	return outcomes
}

func TestLeaseIsRenewedForAsLongAsTheLoadRuns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t, memoryOnly, stringPlan)
		p := e.openOn(leasing{noop.New()})
		p.items = define(p, e.key)
		load, gate := p.beginLoad(x)
		for range 10 {
			before := p.backend.updates(backends.Renew)
			time.Sleep(backends.LeaseTime / 2)
			synctest.Wait()
			if p.backend.updates(backends.Renew) == before {
				t.Fatal("half of the lease has passed without a renewal")
			}
		}
		gate.open()
		load.returns(v1)
		renewals := p.backend.updates(backends.Renew)
		time.Sleep(2 * backends.LeaseTime)
		equal(t, "renewals after the load", p.backend.updates(backends.Renew), renewals)
		equal(t, "fills", p.backend.updates(backends.Fill), 1)
	})
}
