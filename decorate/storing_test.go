package decorate_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
)

func TestStoreIfNeverChangesWhatCallersGet(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p = p.through(p.items.StoreIf(isV1))
		e.source.become(v2)
		leader, gate := p.beginLoad(x)
		waiter := p.join(x)
		gate.open()
		leader.returns(v2)
		waiter.returns(v2)
		equal(t, "loads", e.source.loads(), 1)
		p.lacks(x)
		e.source.become(v1)
		p.loads(x, v1)
		p.hits(x, v1)
		equal(t, "the warnings", e.warnings(), "")
	})
}

func TestRefreshThatStoreIfRefusesLeavesThePreviousValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start().refreshing().ripen()
		p = p.through(p.items.StoreIf(isV1))
		p.loads(x, v2)
		p.hits(x, v1)
	})
}

func TestResultCanSetItsOwnTTL(t *testing.T) {
	lives := map[version]time.Duration{v1: ttl / 2, v2: 2 * ttl}
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		timed := p.through(p.items.TTLFrom(func(v version) time.Duration { return lives[v] }))
		for v, life := range lives {
			e.source.become(v)
			timed.loads(x, v)
			e.clock.advance(life - time.Nanosecond)
			p.hits(x, v)
			e.clock.advance(time.Nanosecond)
			p.lacks(x)
		}
	})
}

func TestResultWithNoTimeLeftIsReturnedAndRemovesThePreviousValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		plain := e.start(decorate.StaleOnFailure(grace))
		p := plain.through(plain.items.TTLFrom(func(version) time.Duration { return -time.Second }))
		plain.ripen()
		p.refreshing().loads(x, v2)
		p.lacks(x)

		plain.loads(x, v2)
		e.clock.advance(ttl)
		p.loads(x, v2)
		e.source.fail()
		p.errs(x, errSource, 1) // the stale one has gone too
	})
}

func TestJitterSpreadsExpiryAndNeverLengthensIt(t *testing.T) {
	const entries = 60 // all of them fall on one side once in 2^59 runs
	eachLayering(t, func(t *testing.T, e *env) {
		f := counting(t, define(e.open(), intKey, decorate.Jitter(0.5)), identity)
		for n := range entries {
			f.loads(n)
		}
		leftAfter := func(d time.Duration) (left int) {
			e.clock.advance(d)
			for n := range entries {
				if _, found, _ := f.Peek(t.Context(), n); found {
					left++
				}
			}
			return left
		}
		equal(t, "entries at half the TTL", leftAfter(ttl/2-1), entries)
		if left := leftAfter(ttl / 4); left == 0 || left == entries {
			t.Fatalf("%d entries are left at three quarters of the TTL", left)
		}
		equal(t, "entries at the TTL", leftAfter(ttl/4+1), 0)
	})
}

func (p *process) remembering() *process { return p.through(p.items.RememberError(errNoRow, ripe)) }

func (p *process) findsNoRow(a arg) {
	p.env.t.Helper()
	wrapped := fmt.Errorf("row %v: %w", a, errNoRow)
	_, err := p.items.Get(p.env.t.Context(), a, func(context.Context, arg) (version, error) { return false, wrapped })
	equal(p.env.t, "the loader's error", err, wrapped)
}

func TestRememberedErrorIsAHitForItsOwnTTLInEveryProcess(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start().remembering()
		p.findsNoRow(x)
		e.clock.advance(ripe - time.Nanosecond)
		p.errs(x, errNoRow, 0)
		p.lacks(x)
		if e.layering != memoryOnly {
			other, theirs := e.start(), errors.New(errNoRow.Error())
			other.through(other.items.RememberError(theirs, ttl)).errs(x, theirs, 0)
		}
		e.clock.advance(time.Nanosecond)
		p.loads(x, v1)
	})
}

func TestOnlyTheNamedErrorIsRemembered(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start().remembering()
		e.source.fail()
		p.errs(x, errSource, 1)
		p.errs(x, errSource, 1)
		both := p.through(p.items.RememberError(errSource, ripe))
		both.errs(x, errSource, 1)
		both.findsNoRow(sameMatch)
		both.errs(x, errSource, 0)
		both.errs(sameMatch, errNoRow, 0)
	})
}

func TestRememberedErrorIsAMissForAnotherViewAndCanBeInvalidated(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		plain := e.start()
		p := plain.remembering()
		p.findsNoRow(x)
		plain.loads(x, v1)
		p.hits(x, v1)

		p.findsNoRow(sameMatch)
		p.invalidate(e.entry(sameMatch))
		p.loads(sameMatch, v1)
	})
}

func TestViewsThatJoinTheReadOfAnErrorTheyDoNotRememberShareALoad(t *testing.T) {
	e := newEnv(t, layered, hashPlan)
	e.start().remembering().findsNoRow(x)
	p := e.start()
	answer := p.backend.pauseAfter(opRead)
	reader := p.remembering().begin(x)
	answer.reached()
	waiters, load := p.joinAll(x, 3), e.source.pause()
	answer.open()
	reader.failsWith(errNoRow)
	load.reached()
	e.until("all have left the read", func() bool { return p.items.Stats().SharedWaits >= 3 })
	load.open()
	for _, c := range waiters {
		c.returns(v1)
	}
	equal(t, "loads", e.source.loads(), 1)
}

func TestRememberedErrorReplacesAPreviousOrStaleValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.StaleOnFailure(grace)).remembering().refreshing()
		for _, age := range []time.Duration{ripe, ttl} {
			p.set(x, v1)
			e.clock.advance(age)
			p.findsNoRow(x)
			p.errs(x, errNoRow, 0)
			e.clock.advance(ripe)
			e.source.fail()
			p.errs(x, errSource, 1)
		}
	})
}

func TestBadRememberedErrorIsRefusedWhereTheViewIsUsed(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start()
	for fault, view := range map[string]*decorate.Family[arg, version]{
		"has a text": p.items.RememberError(nil, ripe),
		"positive":   p.items.RememberError(errNoRow, 0).StoreIf(isV1),
		"twice":      p.items.RememberError(errNoRow, ripe).RememberError(errors.New(errNoRow.Error()), ripe),
	} {
		_, err := p.through(view).get(x)
		failSaying(t, err, `"item"`, fault)
		failSaying(t, panicOf(func() { view.Wrap(noRow) }), fault)
	}
}
