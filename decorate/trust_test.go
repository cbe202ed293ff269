package decorate_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

func TestResumedProcessDoesNotAnswerFromMemory(t *testing.T) {
	for name, clock := range map[string][]decorate.Option{"own clock": nil, "system clock": {decorate.WithClock(nil)}} {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p, writer := e.start(append(clock, decorate.StaleOnFailure(grace))...), e.open()
				for _, a := range []arg{x, sameMatch, samePartition, sameFamily} {
					p.loads(a, v1)
				}
				for range 500 { // memory has a shorter way to its busiest entries
					p.hits(x, v1)
				}
				p.backend.stop()
				e.source.become(v2)
				writer.invalidate(e.all)

				p.lacks(x)
				_, found := p.items.GetLocalIf(t.Context(), x, isV1)
				equal(t, "GetLocalIf finds it", found, false)
				p.loads(x, v2)
				batch, err := decorate.WrapBatch(p.items, func(context.Context, []arg) (map[arg]version, error) {
					return nil, nil
				})(t.Context(), []arg{sameMatch})
				succeed(t, err)
				equal(t, "entries in the batch", len(batch), 0)
				_, err = p.outlastedBy(samePartition)
				failWith(t, err, context.DeadlineExceeded)
				e.source.fail()
				p.errs(sameFamily, errSource, 1)
			}, layered)
		})
	}
}

func TestResumedProcessJoinsNoLoadFromBeforeItsStop(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, writer := e.start(), e.open()
		old, gate := p.beginLoad(x)
		p.backend.stop()
		e.clock.advance(bound)
		e.source.become(v2)
		writer.invalidate(e.entry(x))
		p.loads(x, v2)
		gate.open()
		old.returns(v1)
		p.gets(x, v2)
	}, withRedis...)
}

func TestMemoryAnswersAgainOnceTheLinkHasBeenChecked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := overNoop(t)
		p.backend.trustUntil(time.Now().Add(time.Second))
		p.loads(x, v1)
		time.Sleep(time.Second - 1)
		p.hits(x, v1)
		time.Sleep(time.Nanosecond)
		p.lacks(x)
		p.backend.trustUntil(time.Now().Add(time.Second))
		p.hits(x, v1)
	})
}

func TestStalenessBoundHoldsWhenTheClockIsSetBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := overNoop(t)
		e := p.env
		p.backend.cut()
		p.loads(x, v1)
		old, gate := p.beginLoad(sameMatch)
		e.source.become(v2)
		e.clock.advance(-time.Hour)
		time.Sleep(bound - 1)
		p.hits(x, v1)
		time.Sleep(time.Nanosecond)
		p.loads(x, v2)
		p.loads(sameMatch, v2)
		gate.open()
		old.returns(v1)
	})
}

// Without signals the link is down for good, though Redis answers.
func TestProcessWithoutSignalsServesNothingStaleThatItCouldNotAskRedisAbout(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, writer := e.start(decorate.StaleOnFailure(grace)), e.open()
		p.backend.disconnect()
		p.loads(x, v1)
		p.postpone(e.entry(sameMatch))
		p.loads(sameMatch, v1)
		writer.invalidate(e.all)
		e.clock.advance(bound)

		_, err := p.outlastedBy(x)
		failWith(t, err, context.DeadlineExceeded)
		e.source.fail()
		p.errs(sameMatch, errSource, 1)
		p.backend.cut()
		p.answeredBy(decorate.FromStale, sameMatch, v1)
		got, err := p.outlastedBy(x)
		succeed(t, err)
		equal(t, "the result once Redis is gone", got, v1)
	}, layered)
}
