package decorate_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

// proxied makes the processes that start from now on reach Redis through the proxy.
func (e *env) proxied() *redistest.Proxy {
	proxy := redistest.NewProxy(e.t, e.server.Addr())
	e.url = proxy.URL()
	return proxy
}

func TestCallsSucceedAndShareLoadsWhileRedisIsDown(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		e.proxied().Cut()
		p := e.start()
		leader, gate := p.beginLoad(x)
		waiters := p.joinAll(x, 5)
		gate.open()
		for _, c := range append(waiters, leader) {
			c.returns(v1)
		}
		equal(t, "loads", e.source.loads(), 1)
	}, withRedis...)
}

func TestCacheThatStartedWithoutRedisUsesItOnceItIsThere(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		e.start().set(x, v2)
		proxy := e.proxied()
		proxy.Cut()
		p := e.start()
		p.loads(x, v1)
		proxy.Restore()
		redistest.Eventually(t, "the call gets what Redis has", func() bool {
			v, err := p.get(x)
			succeed(t, err)
			return v == v2
		})
	}, withRedis...)
}

func TestWhatRedisCannotVouchForIsKeptOnlyForTheStalenessBound(t *testing.T) {
	for name, breakage := range map[string]func(*probe){
		"link down":   (*probe).disconnect,
		"reads fail":  func(p *probe) { p.fail(opRead) },
		"writes fail": func(p *probe) { p.fail(opUpdate) },
	} {
		t.Run(name, func(t *testing.T) {
			for expiry, opt := range map[string]decorate.FamilyOption{"none": decorate.NoExpiry(), "idle": decorate.ExpireAfterAccess(time.Hour)} {
				runIn(t, expiry, layered, hashPlan, func(_ *testing.T, e *env) {
					p, writer := e.start(opt), e.open()
					p.backend.deafen()
					breakage(p.backend)
					load, gate := p.beginLoad(x)
					e.clock.advance(bound / 2) // the bound counts from before the load
					gate.open()
					load.returns(v1)
					e.source.become(v2)
					writer.invalidate(e.entry(x))
					e.clock.advance(bound/2 - time.Second)
					p.hits(x, v1)
					e.clock.advance(time.Second)
					p.loads(x, v2)
				})
			}
		})
	}
}

func TestValueMadeFromAPreviousOneIsTrustedNoLongerThanThat(t *testing.T) {
	runIn(t, "link down", layered, hashPlan, func(t *testing.T, e *env) {
		p := e.start(decorate.WithStalenessBound(time.Minute))
		p.backend.disconnect()
		p.backend.fail(opRead)
		p.loads(x, v1)
		e.clock.advance(time.Minute - time.Second)
		always := p.items.RefreshIf(func(version, time.Duration) bool { return true })
		_, err := always.GetWithPrevious(t.Context(), x, func(_ context.Context, _ arg, previous version, ok bool) (version, error) {
			equal(t, "there is a previous value", ok, true)
			return previous, nil
		})
		succeed(t, err)
		p.hits(x, v1)
		e.clock.advance(time.Second)
		p.loads(x, v1)
	})
}

func TestLosingOrRegainingTheLinkEmptiesMemory(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, writer := e.start(), e.open()
		for _, change := range []func(){p.backend.disconnect, p.backend.restore} {
			p.backend.deafen()
			p.loads(x, v1)
			old, gate := p.beginLoad(sameMatch)
			writer.invalidate(e.all)
			change()
			p.lacks(x)
			gate.open()
			old.returns(v1)
			p.lacks(sameMatch)
		}
	}, layered)
}

func TestLoadOlderThanTheStalenessBoundIsNotJoinedDuringAnOutage(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.backend.cut()
		old, gate := p.beginLoad(x)
		e.source.become(v2)
		e.clock.advance(bound)
		p.loads(x, v2)
		gate.open()
		old.returns(v1)
		p.gets(x, v2)
	}, withRedis...)
}

func TestCutOffProcessStopsServingWhatOthersInvalidated(t *testing.T) {
	for name, breakage := range map[string]func(*redistest.Proxy){"cut": (*redistest.Proxy).Cut, "silent": (*redistest.Proxy).Silence} {
		runIn(t, name, layered, hashPlan, func(t *testing.T, e *env) {
			writer, proxy := e.start(), e.proxied()
			p := e.start(decorate.WithStalenessBound(300 * time.Millisecond))
			writer.loads(x, v1)
			p.gets(x, v1)
			p.backend.fail(opRead) // spares each call the command timeout
			breakage(proxy)
			e.source.become(v2)
			writer.invalidate(e.entry(x))
			e.clock.advance(300 * time.Millisecond)
			redistest.Eventually(t, "the call gets the new value", func() bool {
				v, err := p.get(x)
				succeed(t, err)
				return v == v2
			})
		})
	}
}

// connecting is a backend whose first attempt to connect never ends by itself.
type connecting struct{ backends.Backend }

func (connecting) Start(backends.Host) error { return nil }

func TestEarlyCallsWaitForTheFirstAttemptToConnect(t *testing.T) {
	for name, end := range map[string]func(*process){
		"connected":    func(p *process) { p.backend.restore() },
		"disconnected": func(p *process) { p.backend.disconnect() },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := newEnv(t, memoryOnly, stringPlan)
				p := e.openOn(connecting{noop.New()})
				p.items = define(p, e.key)
				get, impatient := p.begin(x).waiting(), p.begin(x).waiting()
				invalidation := beginChange(t, func(ctx context.Context) error { return p.Invalidate(ctx, e.entry(sameMatch)) }).waiting()
				impatient.cancel()
				impatient.failsWith(context.Canceled)
				synctest.Wait()
				equal(t, "uses of the backend and loader", p.backend.count(opRead)+p.backend.count(opInvalidate)+e.source.loads(), 0)
				end(p)
				get.returns(v1)
				invalidation.succeeds()
				p.hits(x, v1)
			})
		})
	}
}
