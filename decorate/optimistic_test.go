package decorate_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

var secondIntKey = keys.Exact[int, int]("second")

func TestStagedValueIsSeenHereAndStoredOnSuccess(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		s := p.watchHeld(x, v1)
		u := beginUpdate(t, p.items.Stage(x, v2), p.items.Stage(sameFamily, v2))
		s.shows(decorate.ChangeStaged, v2)
		p.watchHeld(x, v2).cancel()
		p.answeredBy(decorate.FromLocal, x, v2)
		p.hits(sameFamily, v2)
		p.loads(sameMatch, v1)
		var other *process
		if e.layering != memoryOnly {
			other = e.start()
			other.hits(x, v1)
			other.lacks(sameFamily)
		}

		e.clock.advance(time.Minute)
		u.end(nil)
		s.shows(decorate.ChangeSet, v2)
		p.answeredBy(e.nearest(), x, v2)
		if other != nil {
			other.hear(p)
			other.hits(x, v2)
			other.hits(sameFamily, v2)
		}
		e.clock.advance(ttl - time.Second)
		p.hits(sameFamily, v2)
		e.clock.advance(time.Second)
		p.lacks(sameFamily)
		equal(t, "warnings", e.warnings(), "")
	})
}

func TestFailedUpdateBringsBackValuesWithTheirDeadlinesAndAbsence(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		held, empty := p.watchHeld(x, v1), p.watchEmpty(sameFamily)
		u := beginUpdate(t, p.items.Stage(x, v2), p.items.Stage(sameFamily, v2))
		held.shows(decorate.ChangeStaged, v2)
		empty.shows(decorate.ChangeStaged, v2)
		e.clock.advance(ttl - time.Second)
		u.end(errAction)
		held.shows(decorate.ChangeRolledBack, v1)
		empty.blank(decorate.ChangeRolledBack)
		p.hits(x, v1)
		p.lacks(sameFamily)
		e.clock.advance(time.Second)
		held.blank(decorate.ChangeExpired)
		p.lacks(x)
	})
}

func TestValueThatExpiresUnderAStagedOneDoesNotComeBack(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		u := p.beginUpdate(x, v2)
		e.clock.advance(ttl)
		p.hits(x, v2)
		u.end(errAction)
		p.lacks(x)
	})
}

func TestPanicOfTheActionRollsBackAndContinues(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		defer func() {
			equal[any](t, "the panic", recover(), errAction)
			p.hits(x, v1)
			p.beginUpdate(x, v2).end(nil)
			p.hits(x, v2)
		}()
		t.Error("the update returned", decorate.Optimistic(t.Context(), func(context.Context) error { panic(errAction) }, p.items.Stage(x, v2)))
	})
}

func TestActionThatSucceedsIsStoredThoughItsContextHasEnded(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		ctx, cancel := context.WithCancel(t.Context())
		succeed(t, decorate.Optimistic(ctx, func(context.Context) error { cancel(); return nil }, p.items.Stage(x, v2)))
		p.answeredBy(e.nearest(), x, v2)
	})
}

// changers returns p, and another process if there can be one.
func (p *process) changers() []*process {
	if p.env.layering == memoryOnly {
		return []*process{p}
	}
	return []*process{p, p.env.start()}
}

func TestSetDuringAnUpdateStaysOnlyIfTheUpdateFails(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p := e.start()
		changers := p.changers()
		for _, outcome := range []error{nil, errAction} {
			for _, by := range changers {
				by.invalidate(e.entry(x)) // whose news, if late, must not hide the staged value
				u := p.beginUpdate(x, v2)
				p.hits(x, v2)
				by.set(x, v1)
				if u.end(outcome); by != p {
					p.hear(by)
				}
				if outcome == nil { // the action may have written after the Set's caller did
					p.lacks(x)
					by.eventuallyLacks(x)
					continue
				}
				p.hits(x, v1)
				by.hits(x, v1)
			}
		}
	})
}

func TestInvalidationDuringAnUpdateHidesItsValueAndIsRepeated(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		changers := p.changers()
		for _, r := range e.reaches {
			for _, by := range changers {
				u := p.beginUpdate(x, v2)
				if by.invalidate(r.ref); by != p {
					succeed(t, p.backend.Hear(t.Context()))
				}
				p.loads(x, v1)
				u.end(nil)
				p.lacks(x)
			}
		}
	})
}

func TestFailedUpdateLeavesWhatWasLoadedAfterAnInvalidation(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start()
		u := p.beginUpdate(x, v2)
		p.invalidate(e.all)
		p.loads(x, v1)
		u.end(errAction)
		p.hits(x, v1)
	})
}

func TestActionMaySetAndInvalidateWhatItHasStaged(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(sameFamily, v1)
		set, invalidated := p.watchEmpty(x), p.watchHeld(sameFamily, v1)
		write := decorate.WrapExec(p.Cache, func(ctx context.Context, _ arg) error {
			set.shows(decorate.ChangeStaged, v2)
			invalidated.shows(decorate.ChangeStaged, v2)
			return p.items.Set(ctx, x, v1)
		}, func(_ context.Context, a arg) []keys.Ref { return []keys.Ref{e.entry(a)} })
		succeed(t, decorate.Optimistic(t.Context(), func(ctx context.Context) error {
			defer p.lacks(sameFamily)
			defer p.hits(x, v1)
			return write(ctx, sameFamily)
		}, p.items.Stage(x, v2), p.items.Stage(sameFamily, v2)))
		set.shows(decorate.ChangeSet, v1)
		invalidated.blank(decorate.ChangeInvalidated) // and not the old value first
		p.hits(x, v1)
		p.lacks(sameFamily)
	})
}

func TestLoadUnderAStagedValueStaysOnlyIfTheUpdateFails(t *testing.T) {
	eachOutcome(t, func(t *testing.T, outcome error) {
		eachLayering(t, func(_ *testing.T, e *env) {
			p := e.start()
			early, earlyGate := p.beginLoad(x)
			late, lateGate := p.beginLoad(sameMatch)
			u := beginUpdate(e.t, p.items.Stage(x, v2), p.items.Stage(sameMatch, v2))
			earlyGate.open()
			early.returns(v1)
			p.hits(x, v2)
			u.end(outcome)
			lateGate.open()
			late.returns(v1)
			want := map[bool]version{true: v2, false: v1}[outcome == nil]
			p.hits(x, want)
			p.hits(sameMatch, want)
		})
	})
}

func TestReloadThatReadBeforeTheActionWroteDoesNotStay(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p, g := e.start(), e.source.pause()
		reload := p.under(decorate.Reload, x)
		g.reached()
		u := p.beginUpdate(x, v2)
		e.source.become(v2)
		g.open()
		reload.returns(v1)
		u.end(nil)
		p.gets(x, v2)
	})
}

func TestSetThatBeganBeforeAnUpdateIsNotNewer(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		g := p.backend.pauseAfter(opUpdate)
		set := beginChange(t, func(ctx context.Context) error { return p.items.Set(ctx, x, v1) })
		g.reached()
		u := p.beginUpdate(x, v2)
		g.open()
		set.succeeds()
		p.hits(x, v2)
		u.end(nil)
		p.hits(x, v2)
	}, withRedis...)
}

func TestInvalidationByAnotherProcessIsFinalAtEveryStepOfACommit(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		for _, pause := range []func() *gate{
			func() *gate { return p.backend.pauseBefore(opRead) },
			func() *gate { return p.backend.pauseAfter(opRead) },
			func() *gate { return p.backend.pauseBefore(opUpdate) },
		} {
			u := p.beginUpdate(x, v2)
			g := pause()
			u.outcome <- nil
			g.reached()
			p.hits(x, v2)
			other.invalidate(e.entry(x))
			g.open()
			u.succeeds()
			p.lacks(x)
			other.lacks(x)
		}
	}, withRedis...)
}

func TestCommitsOfTwoProcessesThatSpoilEachOtherLeaveNoOldValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.loads(x, v1)
		first, second := p.beginUpdate(x, v2), other.beginUpdate(x, v2)
		e.source.become(v2)
		publishing, leased := p.backend.pauseBefore(opUpdate), other.backend.pauseAfter(opRead)
		first.outcome <- nil
		publishing.reached()
		second.outcome <- nil
		leased.reached()
		publishing.open()
		first.succeeds()
		leased.open()
		second.succeeds()
		p.gets(x, v2)
		other.gets(x, v2)
	}, withRedis...)
}

func TestUpdateThatWritesAfterAnotherProcessHasCommittedLeavesNoOldValue(t *testing.T) {
	eachPlan(t, func(_ *testing.T, e *env) {
		a, b := e.start(), e.start()
		first, second := a.beginUpdate(x, v1), b.beginUpdate(x, v2)
		first.end(nil)
		e.source.become(v2)
		second.end(nil)
		a.hear(b)
		b.gets(x, v2)
		a.gets(x, v2)
	}, withRedis...)
}

// Which of two overlapping updates wrote to the source last cannot be known, so neither value stays.
func TestOverlappingUpdatesShowTheLatestAndKeepOnlyOneThatSucceededAlone(t *testing.T) {
	orders := [][]int{{1, 2, 3}, {1, 3, 2}, {2, 1, 3}, {2, 3, 1}, {3, 1, 2}, {3, 2, 1}}
	eachLayering(t, func(t *testing.T, e *env) {
		f, key := define(e.open(), intKey), 0
		for _, order := range orders {
			for failures := range 8 {
				key++
				updates := map[int]*pendingUpdate{}
				for n := 1; n <= 3; n++ {
					updates[n] = beginUpdate(t, f.Stage(key, n))
					numberIs(t, f, key, n)
				}
				shown, stored, successes := [...]int{0, 1, 2, 3}, 0, 0
				for _, n := range order {
					var outcome error
					if failures>>(n-1)&1 == 1 {
						outcome, shown[n] = errAction, 0
					} else if successes++; successes == 1 {
						stored = n
						clear(shown[:n+1])
					} else {
						stored, shown = 0, [4]int{}
					}
					updates[n].end(outcome)
					numberIs(t, f, key, max(stored, shown[1], shown[2], shown[3]))
				}
			}
		}
	})
}

func TestWatcherFollowsTheUpdateThatIsSeen(t *testing.T) {
	eachLayering(t, bubbled(func(t *testing.T, e *env) {
		f := define(e.open(), intKey)
		s := follow(e, f, 1)
		s.blank(decorate.ChangeNone)
		var updates []*pendingUpdate
		for n := range 4 {
			updates = append(updates, beginUpdate(t, f.Stage(1, n)))
			s.shows(decorate.ChangeStaged, n)
		}
		updates[0].end(nil)
		updates[1].end(errAction)
		s.still()
		updates[3].end(errAction)
		s.shows(decorate.ChangeRolledBack, 2)
		updates[2].end(errAction)
		s.shows(decorate.ChangeRolledBack, 0)
	}))
}

func TestUpdatesInOppositeOrdersAndInsideEachOtherDoNotDeadlock(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f, g := define(p, intKey), define(p, secondIntKey)
		var calls []*call[struct{}]
		for _, pair := range [][2]*decorate.Family[int, int]{{f, g}, {g, f}, {f, g}, {g, f}} {
			calls = append(calls, beginChange(t, func(ctx context.Context) (err error) {
				for n := 0; n < 5 && err == nil; n++ {
					err = decorate.Optimistic(ctx, func(ctx context.Context) error {
						return decorate.Optimistic(ctx, noAction, pair[1].Stage(1, 7), pair[0].Stage(1, 7))
					}, pair[0].Stage(1, 7), pair[1].Stage(1, 7))
				}
				return err
			}))
		}
		for _, c := range calls {
			c.succeeds()
		}
		succeed(t, decorate.Optimistic(t.Context(), noAction, f.Stage(1, 8), g.Stage(1, 8)))
		numberIs(t, f, 1, 8)
		numberIs(t, g, 1, 8)
	})
}

func TestCallersSeeAllOfAnUpdateAtOnceAndNeverGoBack(t *testing.T) {
	const last = 2000
	p := newEnv(t, memoryOnly, stringPlan).open()
	f, g := define(p, intKey), define(p, secondIntKey)
	stage := func(n int) []decorate.Staged { return []decorate.Staged{f.Stage(1, n), g.Stage(1, n), f.Stage(2, n)} }
	succeed(t, decorate.Optimistic(t.Context(), noAction, stage(0)...))
	updates := beginChange(t, func(ctx context.Context) (err error) {
		for n := 1; n <= last && err == nil; n++ {
			err = decorate.Optimistic(ctx, noAction, stage(n)...)
		}
		return err
	})
	batch := decorate.WrapBatch(f, func(context.Context, []int) (map[int]int, error) { return nil, errSource })
	for seen := 0; seen < last; {
		both, err := batch(t.Context(), []int{1, 2})
		succeed(t, err)
		equal(t, "the second of a batch", both[2], both[1])
		single, err := g.Get(t.Context(), 1, giving[int](-1))
		succeed(t, err)
		peeked, _, err := f.Peek(t.Context(), 2)
		succeed(t, err)
		if both[1] < seen || single < both[1] || peeked < single {
			t.Fatalf("callers saw %d, %d, %d and %d, in that order", seen, both[1], single, peeked)
		}
		seen = peeked
	}
	updates.succeeds()
}

// A view's refresh rule runs while a call looks in memory, which lets a test act at just that moment.
func TestCallThatIsOvertakenByAnUpdateSeesNoMixture(t *testing.T) {
	f := define(newEnv(t, memoryOnly, stringPlan).open(), intKey)
	succeed(t, decorate.Optimistic(t.Context(), noAction, f.Stage(1, 1), f.Stage(2, 1)))
	var meanwhile func()
	overtaken := f.RefreshIf(func(int, time.Duration) bool {
		if act := meanwhile; act != nil {
			meanwhile = nil
			act()
		}
		return false
	})

	meanwhile = beginUpdate(t, f.Stage(1, 2), f.Stage(2, 2)).succeedNow
	got, err := overtaken.Get(t.Context(), 1, giving[int](-1))
	succeed(t, err)
	equal(t, "a call that began after the value was staged", got, 2)

	meanwhile = func() { beginUpdate(t, f.Stage(1, 3), f.Stage(2, 3)).succeedNow() }
	both, err := decorate.WrapBatch(overtaken, func(context.Context, []int) (map[int]int, error) { return nil, errSource })(t.Context(), []int{1, 2})
	succeed(t, err)
	equal(t, "the batch", fmt.Sprint(both), "map[1:3 2:3]")
}

func (u *pendingUpdate) succeedNow() { u.end(nil) }

func TestBatchMixesStagedValuesWithHitsAndLoads(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		f := define(e.open(), intKey)
		succeed(t, f.Set(t.Context(), 1, 10))
		defer beginUpdate(t, f.Stage(2, 20)).end(errAction)
		got, err := decorate.WrapBatch(f, func(_ context.Context, missed []int) (map[int]int, error) {
			equal(t, "the arguments to load", fmt.Sprint(missed), "[3]")
			return map[int]int{3: 30}, nil
		})(t.Context(), []int{1, 2, 3})
		succeed(t, err)
		equal(t, "the batch", fmt.Sprint(got), "map[1:10 2:20 3:30]")
	})
}

func TestStagedValueNeverReachesALoader(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.open()
		f, derived := define(p, intKey), define(p, secondIntKey)
		succeed(t, f.Set(t.Context(), 1, 1))
		u := beginUpdate(t, f.Stage(1, 2))
		got, err := derived.Get(t.Context(), 1, f.Wrap(giving[int](-1)))
		succeed(t, err)
		equal(t, "what a loader made of the entry", got, 1)

		got, err = f.GetIf(t.Context(), 1, func(n int) bool { return n == 2 }, func(context.Context, int, int, bool) (int, error) { return -1, nil })
		succeed(t, err)
		equal(t, "what GetIf accepts", got, 2)
		got, err = f.GetIf(t.Context(), 1, func(int) bool { return false }, func(_ context.Context, _, previous int, _ bool) (int, error) {
			return previous, nil
		})
		succeed(t, err)
		equal(t, "the previous value for a loader", got, 1)
		if got, found := f.GetLocalIf(t.Context(), 1, func(int) bool { return true }); found {
			equal(t, "what memory has", got, 2)
		}
		got, err = f.Get(decorate.Bypass(t.Context()), 1, giving[int](3))
		succeed(t, err)
		equal(t, "a bypass", got, 3)
		u.end(errAction)
		numberIs(t, f, 1, 1)
	})
}

func TestFailedUpdateWritesNothingToRedis(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start()
		u := p.beginUpdate(x, v2)
		p.hits(x, v2)
		equal(t, "keys during the action", len(e.stored()), 0)
		u.end(errAction)
		equal(t, "calls of the backend", p.backend.count(opRead)+p.backend.count(opUpdate)+p.backend.count(opInvalidate), 0)
	}, layered)
}

func TestStagedValueNeverReachesASnapshot(t *testing.T) {
	e := newEnv(t, memoryOnly, stringPlan)
	options := []decorate.Option{
		decorate.WithSnapshots(snapshots.Dir(t.TempDir())), decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreBlocking}),
	}
	p := e.start(options...)
	p.loads(x, v1)
	u := beginUpdate(t, p.items.Stage(x, v2), p.items.Stage(sameMatch, v2))
	succeed(t, p.FlushSnapshots(t.Context()))
	restored := e.start(options...)
	restored.hits(x, v1)
	restored.lacks(sameMatch)
	u.end(errAction)
}

func TestUpdateInsideATransactionInvalidatesAtItsEnd(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		s := p.watchHeld(x, v1)
		ctx, end := decorate.Transaction(t.Context())
		succeed(t, decorate.Optimistic(ctx, func(context.Context) error {
			s.shows(decorate.ChangeStaged, v2)
			return nil
		}, p.items.Stage(x, v2)))
		s.shows(decorate.ChangeRolledBack, v1)
		p.hits(x, v1)
		succeed(t, end())
		s.blank(decorate.ChangeInvalidated)
		p.lacks(x)
	})
}

func TestUpdateInvalidatesWhileRedisIsNotHeard(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		p.backend.disconnect()
		u := p.beginUpdate(x, v2)
		p.hits(x, v2)
		u.end(nil)
		e.start().lacks(x)
		equal(t, "values written", p.backend.updates(backends.Publish), 0)
	}, withRedis...)
}

func TestUpdateSucceedsDuringAnOutageAndIsReplayedAsAnInvalidation(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p, other := e.start(), e.start()
		p.loads(x, v1)
		u := p.beginUpdate(x, v2)
		p.backend.cut()
		u.end(nil)
		p.lacks(x)
		other.hits(x, v1)
		p.backend.restore()
		other.eventuallyLacks(x)
	}, withRedis...)
}

func TestValueThatIsNotForStoringIsShownAndThenInvalidates(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		p.loads(x, v1)
		u := beginUpdate(t, p.items.StoreIf(isV1).Stage(x, v2))
		p.hits(x, v2)
		u.end(nil)
		p.lacks(x)
		equal(t, "warnings", e.warnings(), "")
	})
}

func TestCloseEndsAnUpdate(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start()
		u := p.beginUpdate(x, v2)
		succeed(t, p.Close())
		p.loads(x, v1)
		u.outcome <- nil
		u.failsWith(decorate.ErrClosed)

		u = p.beginUpdate(x, v2) // a closed Cache does not stop the write
		p.loads(x, v1)
		u.outcome <- nil
		u.failsWith(decorate.ErrClosed)
	})
}

func TestStagedValueIsCopiedBothWays(t *testing.T) {
	f := define(newEnv(t, memoryOnly, stringPlan).open(), keys.Exact[int, []int]("list"))
	list := []int{1}
	u := beginUpdate(t, f.Stage(1, list))
	for _, then := range []func(){func() {}, u.succeedNow, func() {}} {
		list[0] = 2
		list, _ = f.Get(t.Context(), 1, giving[int]([]int{3}))
		equal(t, "the value", list[0], 1)
		then()
	}
}

func TestBadUpdateIsRefusedBeforeItsActionRuns(t *testing.T) {
	p := newEnv(t, memoryOnly, stringPlan).start()
	small := define(p, keys.Exact[int, []int]("list"), decorate.MaxValueSize(16))
	action := func(context.Context) error {
		t.Error("the action ran")
		return nil
	}
	good := p.items.Stage(x, v2)
	failSaying(t, decorate.Optimistic(t.Context(), action, good, p.items.StoreIf(isV1).Stage(x, v1)), `"item"`, "twice", "1 and 2")
	failSaying(t, decorate.Optimistic(t.Context(), action, good, decorate.Staged{}), "Family.Stage")
	failSaying(t, decorate.Optimistic(t.Context(), action, good, small.Stage(1, make([]int, 100))), `"list"`, "cannot be staged")
	failSaying(t, decorate.Optimistic(t.Context(), nil, good), "nil")
	failWith(t, decorate.Optimistic(cancelled(t), action, good), context.Canceled)
	p.lacks(x)
}
