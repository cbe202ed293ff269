package decorate_test

import (
	"context"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
)

const year = 365 * 24 * time.Hour

func TestEntryExpiresItsTTLAfterTheWriteHoweverOftenItIsRead(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		e.source.become(v2)
		for range 4 {
			e.clock.advance(ttl/4 - time.Millisecond)
			p.hits(x, v1)
		}
		e.clock.advance(4 * time.Millisecond)
		p.loads(x, v2)
		p.hits(x, v2)
	})
}

func TestEntryExpiresByTheSystemClockByDefault(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newEnv(t, memoryOnly, stringPlan).start(decorate.WithClock(nil))
		p.loads(x, v1)
		time.Sleep(ttl - time.Nanosecond)
		p.hits(x, v1)
		time.Sleep(time.Nanosecond)
		p.loads(x, v1)
	})
}

func TestEntryKeepsItsDeadlineInAnotherProcess(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start(decorate.TTL(time.Hour))
		p.loads(x, v1)
		e.clock.advance(ttl - time.Second)
		other.hits(x, v1)
		e.clock.advance(time.Second)
		other.loads(x, v1)
	}, layered)
}

func TestBusyPartitionDoesNotKeepAnEntryPastItsTTL(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		for id := range int64(5) {
			e.clock.advance(ttl / 5)
			p.loads(arg{Group: x.Group, ID: 100 + id}, v1)
		}
		p.lacks(x)
	})
}

func TestAnyPositiveTTLIsValid(t *testing.T) {
	for _, d := range []time.Duration{time.Nanosecond, time.Millisecond + 1, 200 * year} {
		t.Run(d.String(), func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p := e.start(decorate.TTL(d))
				p.loads(x, v1)
				if d > time.Hour {
					p.hits(x, v1)
				}
				e.clock.advance(d)
				p.lacks(x)
				equal(t, "warnings", e.warnings(), "")
			})
		})
	}
}

func TestEntryWithoutExpiryStaysUntilItIsInvalidated(t *testing.T) {
	for name, opt := range map[string]decorate.FamilyOption{
		"NoExpiry":         decorate.NoExpiry(),
		"longest TTL":      decorate.TTL(math.MaxInt64 - 1),
		"longest idleness": decorate.ExpireAfterAccess(math.MaxInt64),
	} {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p := e.start(opt)
				p.loads(x, v1)
				e.clock.advance(100 * year)
				p.hits(x, v1)
				for _, left := range e.timesLeft() {
					equal(t, "a key's PTTL", left, -1)
				}
				p.invalidate(e.entry(x))
				p.loads(x, v1)
			})
		})
	}
}

func TestEveryKeyOfAnExpiringEntryExpiresInRedis(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		e.start().loads(x, v1)
		times := e.timesLeft()
		equal(t, "there are keys", len(times) > 0, true)
		for _, left := range times {
			if left <= 0 || left > ttl.Milliseconds()+1 {
				t.Fatalf("a key has %d ms left; want at most the TTL", left)
			}
		}
	}, redisOnly)
}

// timesLeft returns the PTTL of each stored key.
func (e *env) timesLeft() (times []int64) {
	e.t.Helper()
	if e.server == nil {
		return nil
	}
	for _, name := range e.stored() {
		left, err := e.server.Do("PTTL", e.namespace+":"+name).AsInt64()
		succeed(e.t, err)
		times = append(times, left)
	}
	return times
}

func TestExpireAfterAccessKeepsAnEntryWhileItIsRead(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.ExpireAfterAccess(time.Hour))
		p.loads(x, v1)
		p.loads(sameMatch, v1)
		for range 5 {
			e.clock.advance(59 * time.Minute)
			p.hits(x, v1)
		}
		p.lacks(sameMatch)
		e.clock.advance(time.Hour + time.Second)
		p.loads(x, v1)
	})
}

func TestMemoryCountsEvenAnAccessThatRenewsNothing(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.ExpireAfterAccess(time.Hour))
		p.loads(x, v1)
		e.clock.advance(time.Minute)
		p.hits(x, v1)
		e.clock.advance(time.Hour - time.Second)
		p.has(x, v1)
		e.clock.advance(time.Second)
		p.loads(x, v1)
	}, withMemory...)
}

func TestHitsInMemoryKeepTheEntryInRedisAtLittleCost(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		idle := decorate.ExpireAfterAccess(time.Hour)
		p, other := e.start(idle), e.start(idle)
		p.loads(x, v1)
		e.clock.advance(50 * time.Minute)
		for range 100 {
			e.clock.advance(time.Second)
			p.hits(x, v1)
		}
		redistest.Eventually(t, "Redis hears of the access", func() bool { return p.backend.updates(backends.Extend) > 0 })
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "extensions", p.backend.updates(backends.Extend), 1)
		e.clock.advance(50 * time.Minute)
		other.hits(x, v1)
	}, layered)
}

func TestLateAccessDoesNotBringAnInvalidatedEntryBack(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		idle := decorate.ExpireAfterAccess(time.Hour)
		p, other := e.start(idle), e.start(idle)
		p.loads(x, v1)
		e.clock.advance(30 * time.Minute)
		extension := p.backend.pauseBefore(opUpdate)
		hit := p.begin(x)
		extension.reached()
		p.invalidate(e.entry(x))
		extension.open()
		hit.returns(v1)
		p.lacks(x)
		succeed(t, p.Shutdown(t.Context()))
		other.lacks(x)
	}, withRedis...)
}

func TestEveryHitOfALargeBatchIsRenewedInRedis(t *testing.T) {
	e := newEnv(t, layered, stringPlan)
	p, rows := e.open(decorate.ExpireAfterAccess(time.Hour)), make([]int, 2000)
	for n := range rows {
		rows[n] = n
	}
	batch := decorate.WrapBatch(define(p, intKey), func(_ context.Context, rows []int) (map[int]int, error) {
		results := map[int]int{}
		for _, n := range rows {
			results[n] = n
		}
		return results, nil
	})
	_, err := batch(t.Context(), rows)
	succeed(t, err)
	e.clock.advance(30 * time.Minute)
	first := p.backend.pauseBefore(opUpdate)
	_, err = batch(t.Context(), rows)
	succeed(t, err)
	first.open()
	succeed(t, p.Shutdown(t.Context()))
	equal(t, "extensions", p.backend.updates(backends.Extend), len(rows))
	if calls := p.backend.count(opUpdate); calls > 3 {
		t.Errorf("the fill and the renewals took %d calls of the backend; want no more than 3", calls)
	}
}
