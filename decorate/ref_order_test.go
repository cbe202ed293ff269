package decorate_test

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// alphabet returns a ref of each of the families a to z, and their names in that order.
func alphabet() (refs []keys.Ref, names string) {
	for letter := 'a'; letter <= 'z'; letter++ {
		refs, names = append(refs, keys.Exact[int, int](string(letter)).Entry(1)), names+string(letter)
	}
	return refs, names
}

func familiesOf(scopes []backends.Scope) (names string) {
	for _, s := range scopes {
		names += s.Family
	}
	return names
}

func TestRefsReachTheBackendInTheOrderGiven(t *testing.T) {
	refs, names := alphabet()
	for name, invalidate := range map[string]func(*testing.T, *process){
		"transaction": func(t *testing.T, p *process) {
			ctx, end := decorate.Transaction(t.Context())
			for _, ref := range refs {
				succeed(t, p.Invalidate(ctx, ref))
			}
			succeed(t, end())
		},
		"replay": func(_ *testing.T, p *process) {
			p.postpone(refs...)
			p.backend.fail()
		},
		"all families": func(t *testing.T, p *process) {
			for _, letter := range names {
				define(p, keys.Exact[int, int](string(letter)))
			}
			succeed(t, p.InvalidateAll(t.Context()))
		},
	} {
		t.Run(name, func(t *testing.T) {
			p := newEnv(t, memoryOnly, stringPlan).openOn(noop.New())
			invalidate(t, p)
			succeed(t, p.Shutdown(t.Context()))
			equal(t, "the families", familiesOf(p.backend.invalidated()), names)
		})
	}
}

func TestOuterValueIsNotRebuiltFromAnInnerOneThatIsBeingInvalidated(t *testing.T) {
	eachReach(t, func(t *testing.T, e *env, inner keys.Ref) {
		p, outerKey := e.start(), keys.Exact[arg, version]("outer")
		outer := define(p, outerKey).Wrap(p.items.Wrap(e.source.load))
		p.loads(x, v1)
		e.source.become(v2)
		before, after := p.backend.pauseBefore(opInvalidate), p.backend.pauseAfter(opInvalidate)
		invalidation := beginChange(t, func(ctx context.Context) error { return p.Invalidate(ctx, inner, outerKey.Entry(x)) })
		before.reached()
		_, err := p.get(x) // Redis still has v1
		succeed(t, err)
		before.open()
		after.reached()
		_, err = outer(t.Context(), x)
		succeed(t, err)
		after.open()
		invalidation.succeeds()
		got, err := outer(t.Context(), x)
		succeed(t, err)
		equal(t, "the outer value", got, v2)
	}, withRedis...)
}

// choosy is a backend that takes only the scopes that accepts allows.
type choosy struct {
	backends.Backend
	mu      sync.Mutex
	accepts func(call []backends.Scope, i int) bool
	taken   []backends.Scope
}

func (b *choosy) Invalidate(_ context.Context, scopes []backends.Scope) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	partial := &backends.PartialError{Failed: make([]bool, len(scopes)), Err: errBackend}
	for i, s := range scopes {
		partial.Failed[i] = !b.accepts(scopes, i)
		if !partial.Failed[i] {
			b.taken = append(b.taken, s)
		}
	}
	if slices.Contains(partial.Failed, true) {
		return partial
	}
	return nil
}

func TestRefsThatOvertookAFailedOneAreRepeatedOnceAfterIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refs, _ := alphabet()
		back := time.Now().Add(time.Minute)
		b := &choosy{Backend: noop.New(), accepts: func(call []backends.Scope, i int) bool { return call[i].Family != "b" || time.Now().After(back) }}
		p := newEnv(t, memoryOnly, stringPlan).openOn(b)
		failWith(t, p.Invalidate(t.Context(), refs[:4]...), decorate.ErrPending)
		rebuilt := counting(t, define(p, keys.Exact[int, int]("c"), decorate.NoExpiry()), identity)
		rebuilt.loads(1)
		time.Sleep(time.Hour)
		rebuilt.loads(1)
		succeed(t, p.Shutdown(t.Context()))
		equal(t, "the families", familiesOf(b.taken), "acd"+"b"+"cd")
	})
}

func TestReplayMakesProgressOnABackendThatFailsLongLists(t *testing.T) {
	replaysAll(t, func(call []backends.Scope, _ int) bool { return len(call) <= 50 })
}

func TestReplayMakesProgressOnABackendThatTakesOnlyTheStartOfAList(t *testing.T) {
	replaysAll(t, func(_ []backends.Scope, i int) bool { return i < 50 })
}

func replaysAll(t *testing.T, accepts func([]backends.Scope, int) bool) {
	synctest.Test(t, func(t *testing.T) {
		b := &choosy{Backend: noop.New(), accepts: accepts}
		p := newEnv(t, memoryOnly, stringPlan).openOn(b)
		var refs []keys.Ref
		for n := range 300 {
			refs = append(refs, intKey.Entry(n))
		}
		failWith(t, p.Invalidate(t.Context(), slices.Concat(refs, refs)...), decorate.ErrPending)
		time.Sleep(time.Minute)
		succeed(t, p.Close())
		inOrder := 0
		for _, s := range b.taken {
			if s.Key == strconv.Itoa(inOrder) {
				inOrder++
			}
		}
		equal(t, "refs that were taken in order", inOrder, len(refs))
	})
}

func TestTransactionKeepsTheOrderOfRefsOnTwoCaches(t *testing.T) {
	refs, _ := alphabet()
	e, b := newEnv(t, memoryOnly, stringPlan), &choosy{Backend: noop.New(), accepts: func([]backends.Scope, int) bool { return true }}
	caches := []*process{e.openOn(b), e.openOn(logTo{noop.New(), b})}
	ctx, end := decorate.Transaction(t.Context())
	for i, ref := range refs[:5] {
		succeed(t, caches[i%2].Invalidate(ctx, ref))
	}
	succeed(t, end())
	equal(t, "the families", familiesOf(b.taken), "abcde")
}

// logTo is a backend whose invalidations another one takes.
type logTo struct {
	backends.Backend
	other *choosy
}

func (b logTo) Invalidate(ctx context.Context, scopes []backends.Scope) error {
	return b.other.Invalidate(ctx, scopes)
}
