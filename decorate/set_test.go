package decorate_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func (p *process) beginSet(a arg, v version) *call[struct{}] {
	return beginChange(p.env.t, func(ctx context.Context) error { return p.items.Set(ctx, a, v) })
}

// setSteps are the points at which a Set can be overtaken.
var setSteps = map[string]func(*probe) *gate{
	"before its read":  func(p *probe) *gate { return p.pauseBefore(opRead) },
	"before its write": func(p *probe) *gate { return p.pauseBefore(opUpdate) },
	"after its write":  func(p *probe) *gate { return p.pauseAfter(opUpdate) },
}

func TestSetReplacesTheEntryWithoutALoad(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.loads(sameMatch, v1)
		for _, v := range []version{v2, v1, v2} {
			p.set(x, v)
			p.hits(x, v)
		}
		p.hits(sameMatch, v1)
		p.invalidate(e.entry(x))
		p.loads(x, v1)
	})
}

func TestSetReachesOtherProcesses(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		reader, writer := e.start(), e.start()
		reader.loads(x, v1)
		writer.set(x, v2)
		reader.hear(writer)
		reader.hits(x, v2)
	}, withRedis...)
}

func TestLoadFromBeforeASetCannotOverwriteIt(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		old, gate := p.beginLoad(x)
		p.set(x, v2)
		p.hits(x, v2)
		gate.open()
		old.returns(v1)
		p.hits(x, v2)
	})
}

func TestLoadInAnotherProcessCannotOverwriteASet(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, writer := e.start(), e.start()
		p.backend.deafen()
		old, gate := p.beginLoad(x)
		writer.set(x, v2)
		gate.open()
		old.returns(v1)
		p.hits(x, v2)
	}, withRedis...)
}

func TestCallsDuringASetDoNotUndoIt(t *testing.T) {
	for step, pause := range setSteps {
		t.Run(step, func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p, other := e.start(), e.start()
				p.loads(x, v1)
				gate := pause(p.backend)
				set := p.beginSet(x, v2)
				gate.reached()
				for _, reader := range []*process{p, other} {
					_, err := reader.get(x) // either version is right
					succeed(t, err)
				}
				gate.open()
				set.succeeds()
				other.hear(p)
				p.hits(x, v2)
				other.hits(x, v2)
			}, withRedis...)
		})
	}
}

func TestOverlappingSetsLeaveAllProcessesWithOneValue(t *testing.T) {
	for step, pause := range setSteps {
		t.Run(step, func(t *testing.T) {
			// The Set whose read comes last has the token.
			want := v2
			if step == "before its read" {
				want = v1
			}
			eachPlan(t, func(_ *testing.T, e *env) {
				p, other := e.start(), e.start()
				for _, overtaker := range []*process{p, other} {
					gate := pause(p.backend)
					slow := p.beginSet(x, v1)
					gate.reached()
					overtaker.set(x, v2)
					gate.open()
					slow.succeeds()
					p.hear(other)
					other.hear(p)
					p.hits(x, want)
					other.hits(x, want)
				}
			}, withRedis...)
		})
	}
}

func TestInvalidationOvertakesASetThatHasItsToken(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		for _, r := range e.reaches {
			for _, pause := range []func(op) *gate{p.backend.pauseBefore, p.backend.pauseAfter} {
				gate := pause(opUpdate)
				set := p.beginSet(x, v1)
				gate.reached()
				p.invalidate(r.ref)
				gate.open()
				set.succeeds()
				p.lacks(x)
			}
		}
	}, withRedis...)
}

func TestSetForGivesAnEntryItsOwnTTL(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		succeed(t, p.items.SetFor(t.Context(), x, v2, time.Minute))
		succeed(t, p.items.SetFor(t.Context(), sameMatch, v2, time.Hour))
		p.set(samePartition, v2)
		e.clock.advance(time.Minute - time.Second)
		p.hits(x, v2)
		e.clock.advance(time.Second)
		p.lacks(x)
		p.hits(samePartition, v2)
		e.clock.advance(ttl)
		p.lacks(samePartition)
		p.hits(sameMatch, v2)
		e.clock.advance(time.Hour)
		p.lacks(sameMatch)
	})
}

func TestSetAndSetForReplaceEachOther(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.set(x, v1)
		succeed(t, p.items.SetFor(t.Context(), x, v2, time.Minute))
		p.hits(x, v2)
		e.clock.advance(time.Minute)
		p.lacks(x)

		succeed(t, p.items.SetFor(t.Context(), x, v2, time.Hour))
		p.set(x, v1)
		p.hits(x, v1)
		e.clock.advance(ttl)
		p.lacks(x)
	})
}

func TestSetForRefusesATTLThatIsNotPositive(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start()
	p.loads(x, v1)
	for _, d := range []time.Duration{0, -time.Second} {
		failSaying(t, p.items.SetFor(t.Context(), x, v2, d), `"item"`, "positive")
	}
	p.hits(x, v1)
}

func TestSettingAValueThatCannotBeStoredInvalidatesTheEntry(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f := counting(t, define(e.open(), keys.Exact[string, string]("text"), decorate.MaxValueSize(100)), identity)
		f.loads("a")
		failSaying(t, f.Set(t.Context(), "a", strings.Repeat("b", 200)), "invalidated and not set", "MaxValueSize")
		f.loads("a")
	})
}

func TestSetOutlivesAnOlderLoadThatFindsNothingToStore(t *testing.T) {
	for name, mark := range map[string]func(context.Context) context.Context{"refresh": identity[context.Context], "reload": decorate.Reload} {
		t.Run(name, func(t *testing.T) {
			eachPlan(t, func(t *testing.T, e *env) {
				p := e.start().refreshing()
				for _, by := range p.changers() {
					p.set(x, v1)
					e.clock.advance(ripe)
					g := newGate(t)
					batch := decorate.WrapBatch(p.items, func(ctx context.Context, _ []arg) (map[arg]version, error) { return nil, g.pass(ctx) })
					load := begin(t, func(ctx context.Context) (map[arg]version, error) { return batch(mark(ctx), []arg{x}) })
					g.reached()
					if by.set(x, v2); by != p {
						p.hear(by)
					}
					g.open()
					load.succeeds()
					p.has(x, v2)
				}
			})
		})
	}
}

func TestEveryUseOfABadViewFails(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start()
	p.loads(x, v1)
	bad, ctx := p.items.RememberError(errNoRow, 0), t.Context()
	_, _, peekErr := bad.Peek(ctx, x)
	_, watchErr := bad.Watch(ctx, x)
	for _, err := range []error{
		peekErr, watchErr, bad.Set(ctx, x, v2), bad.SetFor(ctx, x, v2, time.Hour), decorate.Optimistic(ctx, noAction, bad.Stage(x, v2)),
	} {
		failSaying(t, err, "RememberError got a TTL of 0s")
	}
	_, found := bad.GetLocalIf(ctx, x, isV1)
	equal(t, "GetLocalIf finds a value", found, false)
	p.hits(x, v1)
}
