package decorate_test

import (
	"testing"

	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
)

func TestFillIsCompleteWhenTheCallReturns(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.loads(x, v1)
		other.hits(x, v1)
	}, withRedis...)
}

func TestMissCostsAReadAndAWriteAndAHitAtMostARead(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.loads(x, v1)
		for range 3 {
			p.hits(x, v1)
			other.hits(x, v1)
		}
		reads, othersReads := 4, 3
		if e.layering == layered {
			reads, othersReads = 1, 1
		}
		equal(t, "reads by the process that loaded", p.backend.count(opRead), reads)
		equal(t, "its writes", p.backend.count(opUpdate), 1)
		equal(t, "reads by the other", other.backend.count(opRead), othersReads)
		equal(t, "its writes", other.backend.count(opUpdate), 0)
	}, withRedis...)
}

func TestFillingOneEntryEvictsNoOtherFromAnyMemory(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.loads(x, v1)
		other.loads(sameMatch, v1)
		other.invalidate(e.entry(samePartition))
		p.hear(other)
		p.hits(x, v1)
		equal(t, "reads", p.backend.count(opRead), 1)
	}, layered)
}

func TestDisabledFamilyLoadsEveryTimeAndStoresNothing(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start(decorate.Disabled())
		slow, gate := p.beginLoad(x)
		p.loads(x, v1)
		gate.open()
		slow.returns(v1)
		p.set(x, v2)
		p.lacks(x)
		p.loads(x, v1)
		if p.backend != nil {
			equal(t, "reads and writes", p.backend.count(opRead)+p.backend.count(opUpdate), 0)
		}
	})
}

func TestDisabledProcessKeepsTheOthersTrue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, disabled := e.start(), e.start(decorate.Disabled())
		p.loads(x, v1)
		disabled.invalidate(e.entry(x))
		p.hear(disabled)
		p.loads(x, v1)
		disabled.set(x, v2)
		p.hear(disabled)
		p.lacks(x)
	}, layered)
}

func TestNoopBackendLeavesOnlyMemory(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, bare := e.openOn(noop.New()), e.openOn(noop.New(), decorate.LocalSize(0))
		p.items, bare.items = define(p, e.key), define(bare, e.key)
		p.loads(x, v1)
		p.set(sameMatch, v2)
		e.clock.advance(2 * bound)
		p.hits(x, v1)
		p.hits(sameMatch, v2)
		p.invalidate(e.entry(x))
		p.loads(x, v1)

		bare.set(x, v2)
		bare.loads(x, v1)
		bare.loads(x, v1)
	}, memoryOnly)
}
