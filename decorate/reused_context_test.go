package decorate_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// pooledContext is a framework's context, which serves one request after another. Every string key gives the tenant.
type pooledContext struct {
	context.Context
	tenant atomic.Pointer[string]
	// uses counts the calls of Value and Err.
	uses atomic.Int64
}

type (
	selfKey  struct{}
	routeKey struct{}
)

func newPooledContext(tenant string) *pooledContext {
	c := &pooledContext{Context: context.Background()}
	c.serve(tenant)
	return c
}

func (c *pooledContext) serve(tenant string) { c.tenant.Store(&tenant) }

func (c *pooledContext) Err() error {
	c.uses.Add(1)
	return nil
}

func (c *pooledContext) Value(key any) any {
	c.uses.Add(1)
	switch key.(type) {
	case string:
		return *c.tenant.Load()
	case selfKey:
		return c
	case routeKey:
		return &c.tenant
	}
	return nil
}

type tenantFunc func(context.Context) string

func under(key string) tenantFunc {
	return func(ctx context.Context) string { tenant, _ := ctx.Value(key).(string); return tenant }
}

func byAssertion(ctx context.Context) string { return *ctx.(*pooledContext).tenant.Load() }

func throughItself(ctx context.Context) string {
	c, ok := ctx.Value(selfKey{}).(*pooledContext)
	if !ok {
		return ""
	}
	return *c.tenant.Load()
}

func throughPointer(ctx context.Context) string {
	return *ctx.Value(routeKey{}).(*atomic.Pointer[string]).Load()
}

func tenantKey(name string, tenantOf tenantFunc) keys.Key[int, string] {
	return keys.Via(keys.Exact[string, string](name), func(ctx context.Context, _ int) (string, error) { return tenantOf(ctx), nil })
}

func placeholder(context.Context, int) (string, error) { return "placeholder", nil }

// leavers are the ways in which a call leaves its load to the background. Each finds an old value that is due or expired.
var leavers = map[string]struct {
	age  time.Duration
	opts []decorate.FamilyOption
	view func(*decorate.Family[int, string]) *decorate.Family[int, string]
}{
	"placeholder": {ttl, nil, func(f *decorate.Family[int, string]) *decorate.Family[int, string] {
		return f.LoadInBackground(placeholder)
	}},
	"refresh": {ripe, nil, func(f *decorate.Family[int, string]) *decorate.Family[int, string] {
		return f.RefreshInBackgroundIf(func(_ string, age time.Duration) bool { return age >= ripe })
	}},
	"slow": {ttl, []decorate.FamilyOption{decorate.StaleOnTimeout(brief, grace)}, identity[*decorate.Family[int, string]]},
}

func TestBackgroundLoadNeverStoresWhatAReusedContextSays(t *testing.T) {
	cases := map[string]struct {
		key, loader tenantFunc
		// learns says that the first load is discarded, and that the second has the value pinned.
		learns bool
	}{
		"the same value": {under("tenant"), under("tenant"), false},
		"another value":  {under("tenant"), under("database"), true},
		"an assertion":   {byAssertion, under("tenant"), true},
	}
	for way, leaver := range leavers {
		for name, tc := range cases {
			t.Run(way+"/"+name, func(t *testing.T) {
				inBubble(t, func(t *testing.T, e *env) {
					f, ctx := define(e.open(), tenantKey("item", tc.key), leaver.opts...), newPooledContext("a")
					succeed(t, f.Set(ctx, 0, "old"))
					e.clock.advance(leaver.age)
					leave := func() {
						before, after := newGate(t), newGate(t)
						_, err := leaver.view(f).Get(ctx, 0, func(ctx context.Context, _ int) (string, error) {
							_ = before.pass(ctx)
							tenant := tc.loader(ctx)
							return "for " + tenant, after.pass(ctx)
						})
						succeed(t, err)
						ctx.serve("b")
						before.open()
						after.reached()
						ctx.serve("a") // so a check at the end would find nothing wrong
						after.open()
					}
					leave()
					if tc.learns {
						e.until("the result is discarded", func() bool { return f.Stats().Unstored == 1 })
						e.clock.advance(time.Second) // past the pause after a failed refresh
						leave()
					}
					e.until("the tenant's own data is stored", func() bool {
						got, _, _ := f.Peek(ctx, 0)
						if got != "" && got != "old" && got != "for a" {
							t.Fatalf("tenant a has %q", got)
						}
						return got == "for a"
					})
				})
			})
		}
	}
}

func TestLoadStaysWithItsCallerIfTheContextHandsOutItself(t *testing.T) {
	for way, leaver := range leavers {
		t.Run(way, func(t *testing.T) {
			eachLayering(t, func(t *testing.T, e *env) {
				f, ctx := define(e.open(), tenantKey("item", throughItself), leaver.opts...), newPooledContext("a")
				succeed(t, f.Set(ctx, 0, "old"))
				e.clock.advance(leaver.age)
				_, err := leaver.view(f).Get(ctx, 0, func(ctx context.Context, _ int) (string, error) { return "for " + throughItself(ctx), nil })
				succeed(t, err)
				got, _, _ := f.Peek(ctx, 0)
				equal(t, "the entry as the call returns", got, "for a")
				failSaying(t, errors.New(e.warnings()), "pass a context whose values outlast the request")
			})
		})
	}
}

func TestLoadsStayWithTheirCallersOnceAValueThatTheKeyCameFromHasChanged(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		f, ctx := define(e.open(), tenantKey("item", throughPointer)).LoadInBackground(placeholder), newPooledContext("a")
		before, after := newGate(t), newGate(t)
		get := f.Wrap(func(ctx context.Context, _ int) (string, error) {
			_ = before.pass(ctx)
			tenant := throughPointer(ctx)
			return "for " + tenant, after.pass(ctx)
		})
		got, _ := get(ctx, 0)
		equal(t, "the first result", got, "placeholder")
		ctx.serve("b")
		before.open()
		after.reached()
		ctx.serve("a")
		after.open()
		synctest.Wait()
		got, _ = get(ctx, 0)
		equal(t, "the second result", got, "for a")
		equal(t, "results not stored", f.Stats().Unstored, 1)
	})
}

func TestCacheLeavesAContextAloneOnceItsCallHasReturned(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p := e.open()
		f, inner := define(p, tenantKey("item", under("tenant"))), define(p, tenantKey("inner", under("tenant")))
		ctx, g := newPooledContext("a"), newGate(t)
		load := func(ctx context.Context, _ int) (string, error) {
			_ = g.pass(ctx)
			return inner.Get(ctx, 0, func(ctx context.Context, _ int) (string, error) { return "for " + under("tenant")(ctx), nil })
		}
		_, err := f.LoadInBackground(placeholder).Get(ctx, 0, load)
		succeed(t, err)
		ctx.serve("b")
		uses := ctx.uses.Load()
		waiter := begin(t, func(ctx context.Context) (string, error) {
			return f.Get(context.WithValue(ctx, any("tenant"), "a"), 0, load) //nolint:staticcheck // gin's keys are strings
		}).waiting()
		g.open()
		waiter.returns("for a")
		equal(t, "uses of the context", ctx.uses.Load(), uses)
	})
}

func TestLoaderThatOutlastsItsTimeoutStoresNothingThroughOtherFamilies(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p, ctx, g := e.open(), newPooledContext("a"), newGate(t)
		inner := define(p, tenantKey("inner", under("tenant")))
		var loaders sync.WaitGroup
		loaders.Add(1)
		_, err := define(p, intKey, decorate.LoadTimeout(time.Second)).Get(ctx, 0, func(ctx context.Context, _ int) (int, error) {
			defer loaders.Done()
			_, err := inner.Get(ctx, 0, func(ctx context.Context, _ int) (string, error) {
				_ = g.pass(context.WithoutCancel(ctx))
				return "for " + under("tenant")(ctx), nil
			})
			return 0, err
		})
		failWith(t, err, context.DeadlineExceeded)
		ctx.serve("b")
		g.open()
		loaders.Wait()
		synctest.Wait()
		ctx.serve("a")
		got, _, _ := inner.Peek(ctx, 0)
		equal(t, "the inner entry of tenant a", got, "")
		equal(t, "results not stored", inner.Stats().Unstored, 1)
	})
}

func TestFamiliesThatABackgroundLoaderUsesAreProtectedToo(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p, ctx, g := e.open(), newPooledContext("a"), newGate(t)
		inner, other := define(p, tenantKey("inner", under("tenant"))), define(p, tenantKey("other", under("tenant")))
		outer := define(p, keys.Exact[int, string]("outer")).LoadInBackground(placeholder)
		_, err := outer.Get(ctx, 0, func(ctx context.Context, _ int) (string, error) {
			text, err := inner.Get(ctx, 0, func(ctx context.Context, _ int) (string, error) {
				_ = g.pass(ctx)
				return "for " + under("database")(ctx), nil
			})
			return text, errors.Join(err, other.Set(ctx, 0, text))
		})
		succeed(t, err)
		g.reached()
		ctx.serve("b")
		g.open()
		synctest.Wait()
		ctx.serve("a")
		for _, f := range []*decorate.Family[int, string]{outer, inner, other} {
			got, _, _ := f.Peek(ctx, 0)
			equal(t, "what is stored", got, "")
			equal(t, "results not stored", f.Stats().Unstored, 1)
		}
	})
}

func TestOptimisticActionGetsAFrameworksContextAsItIs(t *testing.T) {
	ctx := newPooledContext("a")
	f := define(newEnv(t, memoryOnly, stringPlan).open(), tenantKey("item", byAssertion))
	succeed(t, decorate.Optimistic(ctx, func(ctx context.Context) error {
		got, _, err := f.Peek(ctx, 0)
		equal(t, "the staged value", got, "new")
		return err
	}, f.Stage(0, "new")))
}
