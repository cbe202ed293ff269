package snapshots_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/snapshots"
)

// holds checks that the store has this many snapshots of one chunk, and no other data or lock.
func (w *world) holds(snapshots int) {
	w.Helper()
	if data := w.objects.named("/data/"); len(data) != 3*snapshots || len(w.objects.named(".manifest")) != snapshots || len(w.objects.named(".lock")) > 0 {
		w.Errorf("the store has %q, want %d snapshots", w.objects.named(""), snapshots)
	}
}

// flushHeld starts a flush, and returns once it has scanned.
func (p *process) flushHeld() (resume func() error) {
	p.w.Helper()
	g, flushed := newGate("put", ".chunk"), make(chan error, 1)
	p.tap.intercept(g.hook)
	go func() { flushed <- p.FlushSnapshot(p.w.Context()) }()
	g.await(p.w.T, 1)
	return func() error { g.open(); return <-flushed }
}

func TestACrashAtAnyStepOfAFlushLeavesAWholeSnapshot(t *testing.T) {
	t.Parallel()
	for kept := 1; kept <= 2; kept++ {
		sawOld, sawNew := false, false
		for steps, crashed := int64(0), true; crashed && !t.Failed(); steps++ {
			inBubble(t, func(w *world) {
				w.config.KeepPrevious = kept == 2
				p := w.warm()
				for _, a := range args[:12] {
					p.read(a)
					if a.Page == 2 && a.Locale == "he" {
						p.invalidate(args[23])
						p.flush()
					}
				}
				p.invalidate(args[0])
				p.readAll()
				time.Sleep(time.Second)

				var calls atomic.Int64
				p.tap.intercept(func(_ context.Context, call string) error {
					// A crash before a read leaves what one before the next write does.
					if !is(call, "get", "") && !is(call, "list", "") && calls.Add(1) > steps || calls.Load() > steps {
						return errStore
					}
					return nil
				})
				err := p.FlushSnapshot(w.Context())
				crashed = calls.Load() > steps
				p.stop()

				p = w.warm()
				switch loaded := p.readAll(); {
				case len(loaded) == 0:
					sawNew = true
				case err != nil && slices.Equal(loaded, append(args[:1:1], args[12:]...)):
					sawOld = true
				default:
					w.Errorf("after a crash at step %d, with the error %v, it loaded %v", steps, err, loaded)
				}
				p.flush()
				w.holds(kept)
			})
		}
		if !sawOld || !sawNew {
			t.Errorf("the old snapshot was seen: %t; the new one: %t", sawOld, sawNew)
		}
	}
}

func TestWhatNoSnapshotNeedsIsRemoved(t *testing.T) {
	for kept := 1; kept <= 2; kept++ {
		inBubble(t, func(w *world) {
			w.config.KeepPrevious = kept == 2
			p := w.flushed()
			for _, a := range args[:5] {
				stranger := w.stranger()
				stranger.invalidate(a)
				stranger.stop()
				p.flush()
			}
			w.holds(kept)
			if segments, floors := w.objects.named(".segment"), w.objects.named(".floor"); len(segments) != kept-1 || len(floors) != 1 {
				w.Errorf("the journal has %q and %q", segments, floors)
			}
		})
	}
}

func TestAFamilyIsFlushedAtItsIntervalAndAgainAfterAFailure(t *testing.T) {
	inBubble(t, func(w *world) {
		w.config.Interval = time.Hour
		p := w.warm()
		p.expect(all)
		time.Sleep(59 * time.Minute)
		w.holds(0)

		p.tap.intercept(failing("put", ".chunk"))
		for len(p.observed(decorate.EventFlush)) == 0 {
			time.Sleep(100 * time.Millisecond)
		}
		p.awaitLog("could not be flushed")
		time.Sleep(5 * time.Minute)
		// After 1, 2, 4, 8, 16 and 32 s, and then each minute.
		if events := p.observed(decorate.EventFlush); len(events) != 10 || !errors.Is(events[9].Err, errStore) || !errors.Is(p.status().Flush.Err, errStore) {
			w.Errorf("the flushes are %+v", events)
		}
		p.tap.intercept(nil)
		time.Sleep(66 * time.Second)
		w.holds(1)
		w.config.Interval = 0
		w.warm().expect(none)
	})
}

func TestTheIntervalIsThatOfAllProcessesTogether(t *testing.T) {
	inBubble(t, func(w *world) {
		w.config.Interval = time.Hour
		a, b := w.warm(), w.warm()
		time.Sleep(4*time.Hour + 50*time.Minute)
		if n := len(a.observed(decorate.EventFlush)) + len(b.observed(decorate.EventFlush)); n != 4 {
			w.Errorf("there were %d flushes", n)
		}
	})
}

func TestOneProcessFlushesAtATime(t *testing.T) {
	inBubble(t, func(w *world) {
		a := w.flushed()
		b := w.warm()
		a.tap.intercept(func(_ context.Context, call string) error {
			if is(call, "", "/data") {
				time.Sleep(5 * time.Second) // so that it holds the lock for longer than one lasts
			}
			return nil
		})
		flushed := make(chan error, 1)
		go func() { flushed <- a.FlushSnapshot(w.Context()) }()
		time.Sleep(time.Second)
		ctx, cancel := context.WithTimeout(w.Context(), 20*time.Second)
		defer cancel()
		if err := b.FlushSnapshot(ctx); err == nil || !strings.Contains(err.Error(), "another process is flushing") || b.tap.count("put", "/data/") > 0 {
			w.Errorf("the second flush gave %v", err)
		}
		b.flush()
		must(w, <-flushed)
		w.holds(1)
	})
}

func TestTheLockOfADeadProcessLapses(t *testing.T) {
	inBubble(t, func(w *world) {
		a := w.flushed()
		b := w.warm()
		resume := a.flushHeld()
		a.tap.intercept(failing("", ""))
		start := time.Now()
		if b.flush(); time.Since(start) < 9*time.Second || time.Since(start) > 11*time.Second {
			w.Errorf("the lock lapsed after %v", time.Since(start))
		}
		if resume() == nil {
			w.Error("the first flush succeeded")
		}
		w.holds(1)
	})
}

func TestAHalfRestoredFamilyIsNotFlushed(t *testing.T) {
	each(t, onOneMachine, onePlan, func(w *world) {
		w.seed()
		before := w.objects.named("/data/")
		p := w.start(failing("get", ".chunk"))
		p.read(args[0])
		if err := p.FlushSnapshots(w.Context()); !errors.Is(err, snapshots.ErrCold) {
			w.Errorf("FlushSnapshots gave %v", err)
		}
		must(w, p.Shutdown(w.Context()))
		if after := w.objects.named("/data/"); !slices.Equal(before, after) {
			w.Errorf("the store has %q, and had %q", after, before)
		}
	})
}

func TestAFlushThatAWipeOvertakesIsNotCommitted(t *testing.T) {
	each(t, withRedis, onePlan, func(w *world) {
		p := w.flushed()
		before, resume := w.objects.named(".manifest"), p.flushHeld()
		w.wipe()
		redistest.Eventually(w, "it is warm again", func() bool { return len(p.observed(decorate.EventRestore)) > 1 })
		if err := resume(); err == nil || !slices.Equal(before, w.objects.named(".manifest")) {
			w.Errorf("the flush gave %v, and left %q", err, w.objects.named(".manifest"))
		}
	})
}

// Close empties memory, perhaps in the middle of the scan.
func TestAFlushThatCloseOvertakesIsNotCommitted(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.flushed()
		before := w.objects.named(".manifest")
		p.tap.intercept(func(_ context.Context, call string) error {
			if is(call, "put", ".chunk") {
				return p.Close()
			}
			return nil
		})
		if err := p.FlushSnapshot(w.Context()); err == nil || !slices.Equal(before, w.objects.named(".manifest")) {
			w.Errorf("the flush gave %v, and left %q", err, w.objects.named(".manifest"))
		}
	})
}

func TestAnObserverMayFlushWhenARestoreEnds(t *testing.T) {
	inBubble(t, func(w *world) {
		var p *process
		flushed := make(chan error, 1)
		w.options = []decorate.Option{decorate.WithObserver(func(ctx context.Context, e decorate.Event) {
			if e.Kind == decorate.EventRestore {
				flushed <- p.FlushSnapshots(ctx)
			}
		})}
		p = w.stranger()
		p.define()
		must(w, <-flushed)
	})
}
