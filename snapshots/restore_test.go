package snapshots_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/snapshots"
)

// sixChunks is the padding with which four entries fill a chunk.
const sixChunks = 1 << 18

// inChunk returns the entries that a chunk of the latest snapshot has.
func (w *world) inChunk(n int) []arg {
	items := itemsOf(w, w.objects.read(w.objects.last(fmt.Sprintf(".%06d.chunk", n))))
	return chosen(func(a arg) bool { return bytes.Contains(items, fmt.Append(nil, a)) })
}

func TestABlockingRestoreIsDoneWhenDefineReturns(t *testing.T) {
	each(t, everywhere, everyPlan, func(w *world) {
		w.config.Restore = snapshots.RestoreBlocking
		p := w.start(nil)
		p.expect(all)
		must(w, p.Shutdown(w.Context()))
		w.wipe()
		w.start(nil).expect(none)
	})
}

func TestABlockingRestoreWaitsForAnotherProcess(t *testing.T) {
	each(t, []topology{onRedis}, onePlan, func(w *world) {
		w.seed()
		_, g := w.restoring()
		w.config.Restore = snapshots.RestoreBlocking
		time.AfterFunc(300*time.Millisecond, g.open)
		p := w.start(nil)
		if p.expect(none); p.tap.count("get", ".chunk") > 0 {
			w.Error("both processes restored")
		}
	})
}

func TestTheFirstCallsOnDemandLoadNothing(t *testing.T) {
	each(t, []topology{inMemory}, everyPlan, func(w *world) {
		w.config.Restore = snapshots.RestoreOnDemand
		w.seed()
		w.start(slowly).expect(none)
	})
}

func TestAnEarlyMissFetchesOnlyItsChunkAndOnce(t *testing.T) {
	each(t, everywhere, []plan{hash}, func(w *world) {
		w.config.Restore, w.padding = snapshots.RestoreOnDemand, sixChunks
		w.seed()
		g := newGate("get", ".000000.", ".000001.", ".000002.")
		p := w.start(g.hook)
		g.await(w.T, 3)
		early := func(p *process, chunk int) {
			wanted := w.inChunk(chunk)
			p.invalidate(wanted[0])
			var calls sync.WaitGroup
			for _, a := range wanted {
				calls.Go(func() { p.read(a) })
			}
			calls.Wait()
			if loads, fetches := p.loads.Load(), p.tap.count("get", fmt.Sprintf(".%06d.", chunk)); loads != 1 || fetches != 1 {
				w.Errorf("%d loads and %d fetches, want one for the invalidated entry and one", loads, fetches)
			}
		}
		if early(p, 5); p.tap.count("get", ".000004.") > 0 {
			w.Error("another chunk was fetched")
		}
		if w.at != inMemory {
			other := w.start(nil)
			redistest.Eventually(w, "it has joined the restore", func() bool { return other.tap.count("get", ".index") > 0 })
			early(other, 4)
		}
		g.open()
		p.awaitWarm()
		if p.expect(none); p.tap.count("get", ".000005.") != 1 {
			w.Error("a chunk was fetched again")
		}
	})
}

func TestEarlyMissesWaitThreeSecondsInAllForChunksThatHang(t *testing.T) {
	inBubble(t, func(w *world) {
		w.config.Restore = snapshots.RestoreOnDemand
		w.seed()
		p, _ := w.restoring()
		start := time.Now()
		if _, err := p.get(w.Context(), arg{Artist: 100}, 0); err != nil || time.Since(start) > 0 {
			w.Errorf("an entry that no chunk has gave %v after %v", err, time.Since(start))
		}
		if p.expect(all); time.Since(start) != 3*time.Second {
			w.Errorf("the calls took %v", time.Since(start))
		}
	})
}

func TestARestoreThatTimesOutCarriesOnWhereItStopped(t *testing.T) {
	inBubble(t, func(w *world) {
		w.padding = sixChunks
		w.seed()
		w.config = snapshots.Config{Restore: snapshots.RestoreBlocking, RestoreTimeout: 2 * time.Second}
		g, start := newGate("get", ".000004."), time.Now()
		p := w.start(g.hook)
		if took := time.Since(start); took != 2*time.Second {
			w.Errorf("Define took %v", took)
		}
		p.awaitLog("took longer than 2s")
		if status := p.status(); status.Warm || !errors.Is(status.Restore.Err, context.DeadlineExceeded) {
			w.Errorf("the status is %+v", status)
		}
		g.open()
		p.awaitWarm()
		if p.expect(none); p.tap.count("get", ".000003.") != 1 {
			w.Error("it began again")
		}
	})
}

func TestTheLongestTimeoutDoesNotOverflow(t *testing.T) {
	inBubble(t, func(w *world) {
		w.seed()
		w.config = snapshots.Config{Restore: snapshots.RestoreBlocking, RestoreTimeout: math.MaxInt64}
		w.start(nil).expect(none)
	})
}

func TestAnotherProcessCarriesOnForARestorerThatDies(t *testing.T) {
	each(t, []topology{onRedis}, onePlan, func(w *world) {
		w.padding = 60_000
		w.seed()
		direct, link := w.url, redistest.NewProxy(w, w.masters[0].Addr())
		w.url = link.URL()
		first := w.start(newGate("get", ".000001.").hook)
		redistest.Eventually(w, "a chunk is in", func() bool { return first.status().Restore.Entries > 0 })
		link.Cut()
		_ = first.Close() // it can tell nobody

		w.url = direct
		stranger, lost := w.stranger(), w.inChunk(1)[0]
		stranger.tap.intercept(failing("", ""))
		stranger.invalidate(lost)
		w.warm().expect(only(lost))
	})
}

func TestARedisThatIsWipedUnderRunningProcessesIsRestored(t *testing.T) {
	t.Parallel()
	server := redistest.Start(t)
	w := newWorld(t, inMemory, hash)
	w.url = server.URL()
	a := w.flushed()
	b := w.warm()
	restores := func() []decorate.Event {
		return slices.DeleteFunc(slices.Concat(a.observed(decorate.EventRestore), b.observed(decorate.EventRestore)),
			func(e decorate.Event) bool { return e.Entries == 0 })
	}
	b.invalidate(args[0])
	redistest.Eventually(t, "it is journaled", func() bool { return len(w.objects.named(".segment")) > 0 })
	for i, wipe := range []func(){func() { must(t, server.Do("FLUSHALL").Error()) }, server.Restart} {
		wipe()
		redistest.Eventually(t, "it is restored", func() bool { return len(restores()) > i })
		p := w.warm()
		p.expect(only(args[0]))
		p.stop()
	}
	if got := restores(); len(got) != 2 || got[0].Duration < time.Second {
		t.Errorf("the restores are %+v, want two, which wait a second for the journal", got)
	}
}

func TestAWipeInTheMiddleOfARestoreStartsItAgain(t *testing.T) {
	each(t, withRedis, onePlan, func(w *world) {
		w.padding = 60_000
		w.seed()
		g := newGate("get", ".000001.")
		p := w.start(g.hook)
		redistest.Eventually(w, "a chunk is in", func() bool { return p.status().Restore.Entries == int64(len(w.inChunk(0))) })
		w.wipe()
		g.open()
		p.awaitWarm()
		p.expect(none)
	})
}

func TestAFamilyThatIsEmptyButWarmIsNotRestored(t *testing.T) {
	each(t, withRedis, onePlan, func(w *world) {
		p := w.flushed()
		p.tap.intercept(failing("", "")) // so that only the marker can know
		must(w, p.Invalidate(w.Context(), w.plan.family))
		next := w.warm()
		if next.expect(all); next.tap.count("", "") > 0 {
			w.Error("the store was asked")
		}
	})
}

func TestASnapshotOfMemoryWarmsRedisAndBack(t *testing.T) {
	each(t, []topology{onRedis}, mainPlans, func(w *world) {
		w.config.Restore = snapshots.RestoreBlocking
		url := w.url
		w.url = ""
		w.seed()
		w.url = url
		p := w.warm()
		p.expect(none)
		must(w, p.Shutdown(w.Context()))
		w.url = ""
		w.start(nil).expect(none)
	})
}

func TestARestoreNeedsNoMemoryLayer(t *testing.T) {
	each(t, []topology{onRedis}, mainPlans, func(w *world) {
		w.config.Restore, w.options = snapshots.RestoreBlocking, []decorate.Option{decorate.LocalSize(0)}
		w.seed()
		w.start(nil).expect(none)
	})
}
