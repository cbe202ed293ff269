package snapshots_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/snapshots"
)

// invalidateWidely invalidates with every reach but the family's, and returns what that covers.
func (p *process) invalidateWidely() choice {
	p.w.Helper()
	p.invalidate(args[0])
	p.w.change(p.w.plan.covered)
	must(p.w, p.Invalidate(p.w.Context(), p.w.plan.wide...))
	return either(only(args[0]), p.w.plan.covered)
}

// replace sets one entry and reloads another, and returns them.
func (p *process) replace() choice {
	p.w.Helper()
	p.w.change(only(args[1], args[2]))
	must(p.w, p.set(p.w.Context(), args[1], p.w.revision(args[1])))
	_, err := p.get(decorate.Reload(p.w.Context()), args[2], 0)
	must(p.w, err)
	return only(args[1], args[2])
}

// restoring returns a process whose restore has read the journal, and waits for its chunk.
func (w *world) restoring() (*process, *gate) {
	w.Helper()
	g := newGate("get", ".chunk")
	p := w.start(g.hook)
	g.await(w.T, 1)
	return p, g
}

func TestChangesBeforeARestoreStay(t *testing.T) {
	each(t, everywhere, everyPlan, func(w *world) {
		p := w.flushed()
		changed := either(p.invalidateWidely(), p.replace())
		p.stop()
		w.wipe()
		w.warm().expect(changed)
	})
}

func TestChangesDuringARestoreStay(t *testing.T) {
	each(t, everywhere, everyPlan, func(w *world) {
		w.seed()
		p, g := w.restoring()
		invalidated := p.invalidateWidely()
		p.replace()
		g.open()
		p.awaitWarm()
		p.expect(invalidated)
	})
}

func TestChangesJustAfterARestoreStay(t *testing.T) {
	each(t, everywhere, mainPlans, func(w *world) {
		w.config.Restore = snapshots.RestoreBlocking
		w.seed()
		p := w.start(nil)
		invalidated := p.invalidateWidely()
		p.replace()
		p.expect(invalidated)
		p.awaitWarm()
		p.expect(none)
	})
}

func TestInvalidationsOfAStrangerBeforeARestoreStay(t *testing.T) {
	each(t, everywhere, mainPlans, func(w *world) {
		w.seed()
		stranger := w.stranger()
		invalidated := stranger.invalidateWidely()
		stranger.stop()
		w.warm().expect(invalidated)
	})
}

func TestInvalidationsOfAStrangerDuringARestoreStayWithoutTheJournal(t *testing.T) {
	each(t, withRedis, mainPlans, func(w *world) {
		w.seed()
		p, g := w.restoring()
		stranger := w.stranger()
		stranger.tap.intercept(failing("", ""))
		invalidated := stranger.invalidateWidely()
		g.open()
		p.awaitWarm()
		p.expect(invalidated)
	})
}

func TestAFamilyThatIsInvalidatedBeforeOrDuringARestoreStaysEmpty(t *testing.T) {
	each(t, everywhere, []plan{exact, membership}, func(w *world) {
		w.seed()
		p, g := w.restoring()
		w.change(all)
		must(w, p.Invalidate(w.Context(), w.plan.family))
		g.open()
		p.awaitWarm()
		p.expect(all)
		p.stop()
		w.wipe()
		w.warm().expect(all)
	})
}

func TestARestoreNeverOverwritesALoadedValue(t *testing.T) {
	each(t, everywhere, mainPlans, func(w *world) {
		w.seed()
		p, g := w.restoring()
		w.change(only(args[0]))
		p.read(args[0])
		g.open()
		p.awaitWarm()
		p.expect(none)
	})
}

func TestInvalidationsDuringAFlushStay(t *testing.T) {
	each(t, onOneMachine, mainPlans, func(w *world) {
		p := w.warm()
		p.expect(all)
		g := newGate("put", ".chunk")
		p.tap.intercept(g.hook)
		flushed := make(chan error, 1)
		go func() { flushed <- p.FlushSnapshot(w.Context()) }()
		g.await(w.T, 1)
		changed := either(p.invalidateWidely(), p.replace())
		g.open()
		must(w, <-flushed)
		p.stop()
		w.wipe()
		w.warm().expect(changed)
	})
}

func TestWhatIsLoadedAfterAnInvalidationIsSaved(t *testing.T) {
	each(t, onOneMachine, onePlan, func(w *world) {
		p := w.flushed()
		p.invalidate(args[0])
		p.replace()
		p.expect(only(args[0]))
		must(w, p.Shutdown(w.Context()))
		w.wipe()
		w.warm().expect(none)
	})
}

func TestMemoryDoesNotSaveWhatAStrangerHasInvalidated(t *testing.T) {
	inBubble(t, func(w *world) {
		p, stranger := w.flushed(), w.stranger()
		stranger.invalidate(args[0])
		stranger.stop()
		must(w, p.Shutdown(w.Context()))
		w.warm().expect(only(args[0]))
	})
}

func TestAnInvalidationThatReachesTheJournalLateIsApplied(t *testing.T) {
	each(t, everywhere, mainPlans, func(w *world) {
		w.config.Restore = snapshots.RestoreOnDemand
		w.seed()
		stranger, journal := w.stranger(), newGate("put", ".segment")
		stranger.tap.intercept(journal.hook)
		invalidated := stranger.invalidateWidely()
		index := newGate("get", ".index") // which is read just after the journal
		p := w.start(index.hook)
		index.await(w.T, 1)
		journal.open()
		stranger.stop()
		index.open()
		p.awaitWarm()
		p.expect(invalidated)
	})
}

func TestTheWindowOfALateInvalidationIsOneSecond(t *testing.T) {
	inBubble(t, func(w *world) {
		w.config.Restore = snapshots.RestoreBlocking
		w.seed()
		stranger, journal := w.stranger(), newGate("put", ".segment")
		stranger.tap.intercept(journal.hook)
		stranger.invalidate(args[0])
		p := w.start(nil)
		time.Sleep(999 * time.Millisecond)
		journal.open()
		time.Sleep(2 * time.Millisecond)
		p.expect(only(args[0]))
	})
}

// A restorer may stop before it has read the journal again, and the next may come much later.
func TestAnUnfinishedRestoreIsNeverForgotten(t *testing.T) {
	each(t, []topology{onRedis}, onePlan, func(w *world) {
		w.seed()
		p, _ := w.restoring()
		p.stop()
		if left, err := w.masters[0].Do("PTTL", w.namespace+":~1:warm:{songs}").ToInt64(); err != nil || left != -1 {
			w.Errorf("the marker's PTTL is %d, %v; want none", left, err)
		}
	})
}

// slowWriter stalls each write of a value, after the restore that is not there yet has been told of it.
type slowWriter struct {
	*redis.Backend
	gate *gate
}

func (s slowWriter) Update(ctx context.Context, f backends.Family, now time.Time, updates []backends.Update) []backends.Outcome {
	if updates[0].Op == backends.Publish {
		_ = s.gate.hook(ctx, "publish")
	}
	return s.Backend.Update(ctx, f, now, updates)
}

func TestASetOrAReloadIsJournaledWhileRedisHoldsItUp(t *testing.T) {
	each(t, []topology{onRedis}, onePlan, func(w *world) {
		g := newGate("publish", "")
		w.backend = func(b *redis.Backend) backends.Backend { return slowWriter{b, g} }
		p := w.flushed()
		var writes sync.WaitGroup
		defer writes.Wait()
		defer g.open()
		writes.Go(func() { _ = p.set(w.Context(), args[1], 1) })
		writes.Go(func() { _, _ = p.get(decorate.Reload(w.Context()), args[2], 0) })
		redistest.Eventually(w, "both are journaled", func() bool {
			var journal string
			for _, name := range w.objects.named(".segment") {
				journal += string(w.objects.read(name))
			}
			return strings.Contains(journal, "0:en:1") && strings.Contains(journal, "0:en:2")
		})
	})
}

// Each entry has one writer, which reads it back: what it gets must be what it wrote last.
func TestNothingComesBackWhileRestoresAndFlushesRace(t *testing.T) {
	each(t, withRedis, []plan{exact, hash, enum}, func(w *world) {
		w.config = snapshots.Config{Restore: snapshots.RestoreOnDemand, Interval: 300 * time.Millisecond, KeepPrevious: true}
		w.options = []decorate.Option{decorate.LocalSize(0)}
		p := w.flushed()
		var over atomic.Bool
		var writers sync.WaitGroup
		defer writers.Wait()
		defer over.Store(true)
		for i, a := range args[:3] {
			writers.Go(func() {
				for !over.Load() {
					w.change(only(a))
					err := p.Invalidate(w.Context(), w.plan.entry(a))
					if i == 0 {
						err = errors.Join(err, p.set(w.Context(), a, w.revision(a)))
					}
					if time.Sleep(time.Duration(10+20*i) * time.Millisecond); err != nil {
						w.Error(err)
					}
					p.read(a)
				}
			})
		}
		for range 2 {
			restores := len(p.observed(decorate.EventRestore))
			w.wipe()
			redistest.Eventually(w, "it is restored", func() bool { return len(p.observed(decorate.EventRestore)) > restores && p.status().Warm })
			p.flush()
		}
	})
}
