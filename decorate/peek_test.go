package decorate_test

import (
	"context"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

func (p *process) has(a arg, want version) {
	p.env.t.Helper()
	if got, found, err := p.items.Peek(p.env.t.Context(), a); !found || err != nil || got != want {
		p.env.t.Fatalf("Peek for %v gave %v, %v, %v; want %v", a, got, found, err, want)
	}
}

func TestPeekTellsAZeroValueFromNoValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		e.source.become(v2)
		p.lacks(x)
		p.loads(x, v2)
		p.has(x, v2)
		p.lacks(sameMatch)
	})
}

func TestPeekStoresNothingInEitherLayer(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.lacks(x)
		equal(t, "keys in Redis", len(e.stored()), 0)
		other.loads(x, v1)
		p.has(x, v1)
		p.backend.fail(opRead)
		p.lacks(x)
	}, layered)
}

func TestPeekDoesNotWaitForALoadOrDisturbIt(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		load, gate := p.beginLoad(x)
		p.lacks(x)
		gate.open()
		load.returns(v1)
		p.has(x, v1)
	})
}

func TestPeekIsNotAnAccess(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.ExpireAfterAccess(time.Hour))
		p.loads(x, v1)
		e.clock.advance(59 * time.Minute)
		p.has(x, v1)
		e.clock.advance(time.Minute)
		p.lacks(x)
	})
}

func TestPeekReportsThatItsContextEnded(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		_, _, err := e.start().items.Peek(cancelled(t), x)
		failWith(t, err, context.Canceled)
	}, withRedis...)
}
