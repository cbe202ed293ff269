package decorate_test

import (
	"context"
	"errors"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
)

func TestFallbackGetsTheErrorAndIsNeverStored(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		lenient := p.through(p.items.Fallback(func(_ context.Context, a arg, cause error) (version, error) {
			equal(t, "the argument", a, x)
			equal(t, "the cause", cause, errSource)
			return v2, nil
		}))
		e.source.fail()
		lenient.loads(x, v2)
		p.lacks(x)
		p.errs(x, errSource, 1) // the view has left its family as it was
		e.source.become(v1)
		lenient.loads(x, v1)
		lenient.hits(x, v1)
	})
}

func TestFallbackMayFailInItsOwnWay(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start()
	p.env.source.fail()
	p.through(p.items.Fallback(func(context.Context, arg, error) (version, error) { return false, errNoRow })).errs(x, errNoRow, 1)
}

func TestCallersOfOneFailedLoadEachFallBackByTheirOwnView(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start()
		lenient := p.through(p.items.Fallback(fallBackToV2))
		e.source.fail()
		leader, gate := lenient.beginLoad(x)
		strictWaiter, lenientWaiter := p.join(x), lenient.join(x)
		gate.open()
		leader.returns(v2)
		strictWaiter.failsWith(errSource)
		lenientWaiter.returns(v2)
	})
}

func TestFallbackAnswersADeadlineButNotACancellation(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p = p.through(p.items.Fallback(fallBackToV2))
		got, err := p.outlastedBy(x)
		succeed(t, err)
		equal(t, "the result", got, v2)

		leaving, _ := p.beginLoad(sameFamily)
		leaving.cancel()
		leaving.failsWith(context.Canceled)
	})
}

func TestLoadInBackgroundAnswersAtOnceAndStoresOnlyTheLoad(t *testing.T) {
	eachPlan(t, bubbled(func(t *testing.T, e *env) {
		p := e.start()
		quick, gate := p.through(p.items.LoadInBackground(giveV2)), e.source.pause()
		quick.answeredBy(decorate.FromFallback, x, v2)
		gate.reached()
		quick.hits(x, v2)
		p.lacks(x)
		waiter := p.join(x)
		gate.open()
		waiter.returns(v1)
		quick.hits(x, v1)
		equal(t, "loads", e.source.loads(), 1)
	}))
}

func TestLoadInBackgroundDoesNotWaitForAForegroundLoad(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		leader, gate := p.beginLoad(x)
		p.through(p.items.LoadInBackground(giveV2)).gets(x, v2)
		gate.open()
		leader.returns(v1)
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "loads", e.source.loads(), 1)
	})
}

func TestLoadInBackgroundServesWhatOnlyRedisHas(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		e.start().loads(x, v1)
		p := e.start()
		p.through(p.items.LoadInBackground(giveV2)).answeredBy(decorate.FromBackend, x, v1)
	}, withRedis...)
}

func TestTheLastChoiceForAMissWins(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p := e.start()
		p.through(p.items.LoadInBackground(giveV2).Fallback(fallBackToV2)).loads(x, v1)
		refuse := func(context.Context, arg) (version, error) { return false, errNoRow }
		_, err := p.items.Fallback(fallBackToV2).LoadInBackground(refuse).Get(t.Context(), sameFamily, e.source.load)
		equal(t, "the placeholder's error came through", errors.Is(err, errNoRow), true)
		p.comesToHold(sameFamily, v1)
	})
}
