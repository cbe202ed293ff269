package decorate_test

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// backgroundLoad is a way to have a call answered with v2 while its loader runs on.
type backgroundLoad struct {
	options []decorate.Option
	// arrange returns the process whose next call for x does that.
	arrange func(*process) *process
}

var backgroundLoads = map[string]backgroundLoad{
	"miss": {arrange: func(p *process) *process { return p.through(p.items.LoadInBackground(giveV2)) }},
	"refresh": {arrange: func(p *process) *process {
		p = p.through(p.items.RefreshInBackgroundIf(isRipe))
		p.set(x, v2)
		p.env.clock.advance(ripe)
		return p
	}},
	"slow": {[]decorate.Option{decorate.StaleOnTimeout(0, grace)}, func(p *process) *process {
		p.set(x, v2)
		p.env.clock.advance(ttl)
		return p
	}},
}

func eachBackgroundLoad(t *testing.T, test func(*testing.T, *env, *process)) {
	for name, b := range backgroundLoads {
		t.Run(name, func(t *testing.T) {
			eachLayering(t, bubbled(func(t *testing.T, e *env) { test(t, e, b.arrange(e.start(b.options...))) }))
		})
	}
}

// leaveLoad makes the call that leaves its load behind, at the gate.
func (p *process) leaveLoad() *gate {
	p.env.t.Helper()
	g := p.env.source.pause()
	p.gets(x, v2)
	g.reached()
	return g
}

func TestBackgroundLoadOutlivesItsRequestAndKeepsItsValues(t *testing.T) {
	type requestKey struct{}
	eachBackgroundLoad(t, func(t *testing.T, e *env, p *process) {
		ctx, cancel := context.WithTimeout(context.WithValue(t.Context(), requestKey{}, "ann"), time.Hour)
		gate := e.source.pause()
		_, err := p.items.Get(ctx, x, func(ctx context.Context, a arg) (version, error) {
			v, err := e.source.load(ctx, a)
			if _, limited := ctx.Deadline(); limited || ctx.Err() != nil || ctx.Value(requestKey{}) != "ann" {
				t.Errorf("the loader's context is %v", ctx)
			}
			return v, err
		})
		succeed(t, err)
		gate.reached()
		cancel()
		gate.open()
		p.comesToHold(x, v1)
	})
}

func TestBackgroundLoadFromBeforeAnInvalidationIsDropped(t *testing.T) {
	for name, b := range backgroundLoads {
		t.Run(name, func(t *testing.T) {
			eachReach(t, bubbledReach(func(t *testing.T, e *env, ref keys.Ref) {
				p := e.start(b.options...)
				gate := b.arrange(p).leaveLoad()
				e.source.become(v2)
				p.invalidate(ref)
				p.loads(x, v2)
				gate.open()
				e.until("the fill is refused", func() bool { return p.items.Stats().FillsRefused == 1 })
				p.hits(x, v2)
				equal(t, "loads", e.source.loads(), 2)
			}))
		})
	}
}

func TestBackgroundLoadFromBeforeAnotherProcessInvalidatedIsDropped(t *testing.T) {
	for name, b := range backgroundLoads {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p, other := e.start(b.options...), e.start()
				gate := b.arrange(p).leaveLoad()
				p.backend.deafen()
				other.invalidate(e.entry(x))
				gate.open()
				succeed(t, p.Shutdown(t.Context()))
				equal(t, "refused fills", p.items.Stats().FillsRefused, 1)
				other.lacks(x)
			}, withRedis...)
		})
	}
}

func TestBackgroundLoaderThatNeverReturnsIsLoggedWithoutItsPanic(t *testing.T) {
	for name, exit := range map[string]func(){"panic": func() { panic("secret") }, "Goexit": runtime.Goexit} {
		t.Run(name, func(t *testing.T) {
			eachBackgroundLoad(t, func(t *testing.T, e *env, p *process) {
				gate := newGate(t)
				p.beginWith(x, func(ctx context.Context, _ arg) (version, error) {
					_ = gate.pass(ctx)
					exit()
					return v1, nil
				}).returns(v2)
				gate.open()
				p.endsInVain(1)
				lines := e.logs.FilterLevelExact(zap.ErrorLevel).All()
				equal(t, "errors logged", len(lines), 1)
				equal(t, "the stack shows the loader", strings.Contains(fmt.Sprint(lines[0].ContextMap()["stack"]), "background_test.go"), true)
				e.logsLack("secret")
			})
		})
	}
}

func TestBackgroundFailureIsLoggedWithoutItsText(t *testing.T) {
	eachBackgroundLoad(t, func(t *testing.T, e *env, p *process) {
		e.source.fail()
		p.leaveLoad().open()
		p.endsInVain(1)
		equal(t, "the warnings", e.warnings(), "a load failed in the background")
		e.logsLack(errSource.Error(), "{1:1:he}")
	})
}

func TestPolicyThatPanicsInTheBackgroundFreesItsWaiters(t *testing.T) {
	eachLayering(t, bubbled(func(t *testing.T, e *env) {
		p := e.start()
		gate := p.through(p.items.LoadInBackground(giveV2).StoreIf(func(version) bool { panic("secret") })).leaveLoad()
		waiter := p.join(x)
		gate.open()
		_, err := waiter.result()
		failSaying(t, err, "panicked")
		e.until("the panic is logged", func() bool { return e.logs.FilterLevelExact(zap.ErrorLevel).Len() == 1 })
		e.logsLack("secret")
		p.loads(x, v1)
	}))
}

func (e *env) logsLack(texts ...string) {
	e.t.Helper()
	for _, line := range e.logs.All() {
		for _, text := range texts {
			if whole := fmt.Sprint(line.Message, line.ContextMap()); strings.Contains(whole, text) {
				e.t.Fatalf("the log has %q in %s", text, whole)
			}
		}
	}
}

func TestLoadThatOutlastsItsCallKeepsTheOriginalArgument(t *testing.T) {
	type query struct {
		IDs   []int
		limit *int
	}
	key := keys.Exact[*query, []int]("query")
	ask := func() *query { return &query{[]int{1, 2}, new(3)} }
	type family = *decorate.Family[*query, []int]
	ways := map[string]func(*process) family{
		"miss": func(p *process) family {
			return define(p, key).LoadInBackground(func(context.Context, *query) ([]int, error) { return nil, nil })
		},
		"refresh": func(p *process) family {
			f := define(p, key).RefreshInBackgroundIf(func(v []int, _ time.Duration) bool { return v == nil })
			succeed(p.env.t, f.Set(p.env.t.Context(), ask(), nil))
			return f
		},
		"slow": func(p *process) family {
			f := define(p, key, decorate.StaleOnTimeout(0, grace))
			succeed(p.env.t, f.Set(p.env.t.Context(), ask(), nil))
			p.env.clock.advance(ttl)
			return f
		},
	}
	for name, arrange := range ways {
		t.Run(name, func(t *testing.T) {
			eachLayering(t, bubbled(func(t *testing.T, e *env) {
				f, gate, q := arrange(e.open()), newGate(t), ask()
				_, err := f.Get(t.Context(), q, func(ctx context.Context, q *query) ([]int, error) {
					err := gate.pass(ctx)
					return append(slices.Clone(q.IDs), *q.limit), err
				})
				succeed(t, err)
				q.IDs[0], *q.limit = 8, 9
				gate.open()
				e.until("the original argument has its result", func() bool {
					got, _, _ := f.Peek(t.Context(), ask())
					return slices.Equal(got, []int{1, 2, 3})
				})
			}))
		})
	}
}

func TestShutdownLetsABackgroundLoadFinish(t *testing.T) {
	eachBackgroundLoad(t, func(t *testing.T, e *env, p *process) {
		gate := p.leaveLoad()
		shutdown := beginChange(t, p.Shutdown).waiting()
		gate.open()
		shutdown.succeeds()
		equal(t, "failed loads", p.items.Stats().LoadErrors, 0)
		if e.layering != memoryOnly {
			e.start().hits(x, v1)
		}
	})
}

func TestShutdownStopsABackgroundLoadWhenItsContextEnds(t *testing.T) {
	eachBackgroundLoad(t, func(t *testing.T, _ *env, p *process) {
		p.leaveLoad()
		failWith(t, p.Shutdown(cancelled(t)), context.Canceled)
		equal(t, "failed loads", p.items.Stats().LoadErrors, 1)
	})
}

func TestCloseCancelsABackgroundLoadAndDoesNotWaitForIt(t *testing.T) {
	eachBackgroundLoad(t, func(t *testing.T, e *env, p *process) {
		gate, contexts := e.source.pause(), make(chan context.Context, 1)
		p.beginWith(x, func(ctx context.Context, a arg) (version, error) {
			contexts <- ctx
			return e.source.stubborn(ctx, a)
		}).returns(v2)
		gate.reached()
		succeed(t, p.Close())
		failWith(t, (<-contexts).Err(), context.Canceled)
		equal(t, "the warnings", e.warnings(), "")
	})
}

func TestCallThatWaitsForABackgroundLoadLoadsByItselfAfterClose(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.through(p.items.LoadInBackground(giveV2)).leaveLoad()
		waiter := p.join(x)
		succeed(t, p.Close())
		waiter.returns(v1)
	})
}

func TestBackgroundWorkIsBounded(t *testing.T) {
	const most = 1024
	inBubble(t, func(t *testing.T, e *env) {
		p, gate := e.start(decorate.StaleOnTimeout(0, grace)), newGate(t)
		p.set(sameFamily, v2)
		e.clock.advance(ttl)
		refreshing := backgroundLoads["refresh"].arrange(p)
		quick := p.through(p.items.LoadInBackground(giveV2))
		started := make(chan struct{}, 2*most)
		for id := range int64(most + 100) {
			got, err := quick.items.Get(t.Context(), arg{ID: id}, func(ctx context.Context, _ arg) (version, error) {
				started <- struct{}{}
				return v1, gate.pass(ctx)
			})
			succeed(t, err)
			equal(t, "the placeholder", got, v2)
		}
		refreshing.gets(x, v2)
		synctest.Wait()
		equal(t, "loads in the background", len(started)+e.source.loads(), most)
		equal(t, "lines about them", e.logs.FilterMessageSnippet("too many").Len(), 10)
		p.loads(sameFamily, v1) // it waits, as its load cannot be left behind

		gate.open()
		synctest.Wait()
		refreshing.gets(x, v2)
		p.comesToHold(x, v1)
	})
}
