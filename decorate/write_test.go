package decorate_test

import (
	"context"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func (e *env) refsOf(_ context.Context, a arg) []keys.Ref { return []keys.Ref{e.entry(a)} }

func TestWriteInvalidatesAfterwardsHoweverItEnds(t *testing.T) {
	endings := map[string]struct {
		end  func(cancel func()) error
		want error
	}{
		"success":      {func(func()) error { return nil }, nil},
		"failure":      {func(func()) error { return errSource }, errSource},
		"cancellation": {func(cancel func()) error { cancel(); return context.Canceled }, context.Canceled},
		"panic":        {func(func()) error { panic(errSource) }, errSource},
	}
	for name, tc := range endings {
		t.Run(name, func(t *testing.T) {
			eachLayering(t, func(t *testing.T, e *env) {
				p := e.start()
				p.loads(sameMatch, v1)
				ctx, cancel := context.WithCancel(t.Context())
				defer cancel()
				write := decorate.WrapExec(p.Cache, func(context.Context, arg) error {
					p.loads(x, v1) // a read just before the commit
					e.source.become(v2)
					return tc.end(cancel)
				}, e.refsOf)
				var err error
				if recovered := panicOf(func() { err = write(ctx, x) }); name == "panic" {
					err = recovered
				}
				equal(t, "the error", err, tc.want)
				equal(t, "the warnings", e.warnings(), "")
				p.loads(x, v2)
				p.hits(sameMatch, v1)
			})
		})
	}
}

func TestPendingInvalidationDoesNotFailAWriteButALostOneDoes(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p, other := e.start().ripen(), e.start()
		write := decorate.WrapWrite(p.Cache, giveV2, e.refsOf)
		p.backend.cut()
		begin(t, func(ctx context.Context) (version, error) { return write(ctx, x) }).returns(v2)
		p.backend.restore()
		other.eventuallyLacks(x)

		succeed(t, p.Shutdown(t.Context()))
		_, err := write(t.Context(), x)
		failWith(t, err, decorate.ErrClosed)
	}, withRedis...)
}

func TestWriteInvalidatesWhatItsArgumentNamedBeforeIt(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start().ripen()
	write := decorate.WrapExec(p.Cache, func(_ context.Context, a *arg) error {
		a.ID++
		return nil
	}, func(ctx context.Context, a *arg) []keys.Ref { return p.env.refsOf(ctx, *a) })
	succeed(t, write(t.Context(), new(x)))
	p.lacks(x)
}

func TestWriteWithABadRefWritesNothing(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	p := e.start()
	_, err := decorate.WrapWrite(p.Cache, e.source.load, func(context.Context, arg) []keys.Ref { return []keys.Ref{e.all, {}} })(t.Context(), x)
	failSaying(t, err, "zero Ref")
	equal(t, "writes", e.source.loads(), 0)

	failSaying(t, panicOf(func() { decorate.WrapWrite(nil, giveV2, e.refsOf) }), "nil")
	failSaying(t, panicOf(func() { decorate.WrapWrite(p.Cache, giveV2, nil) }), "nil")
	failSaying(t, panicOf(func() { decorate.WrapExec(p.Cache, nil, e.refsOf) }), "nil")
}
