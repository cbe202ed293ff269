package snapshots_test

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

// filler returns refs of entries that no test reads.
func (w *world) filler(n int) (refs []keys.Ref) {
	for i := range n {
		refs = append(refs, w.plan.entry(arg{Artist: 100, Page: i}))
	}
	return refs
}

func TestAProcessThatDiesHasJournaledAllButItsLastSecond(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.flushed()
		p.tap.intercept(slowly)
		for _, a := range args[:10] {
			p.invalidate(a)
			time.Sleep(130 * time.Millisecond)
		}
		time.Sleep(870 * time.Millisecond)
		p.tap.intercept(failing("", ""))
		next := w.warm()
		next.expect(only(args[:10]...))
		if err := next.status().Restore.Err; err != nil {
			w.Error(err)
		}
	})
}

func TestAFamilyWithoutSnapshotsIsNotJournaled(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.stranger()
		p.invalidate(args[0])
		if p.stop(); len(w.objects.named("")) > 0 {
			w.Errorf("the store has %q", w.objects.named(""))
		}
	})
}

func TestInvalidationsWaitForAStoreThatIsDown(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.flushed()
		p.tap.intercept(failing("put", ""))
		p.invalidate(args[0])
		time.Sleep(time.Minute)
		if n := strings.Count(p.log(), "could not be journaled"); n != 1 {
			w.Errorf("the outage was logged %d times", n)
		}
		p.tap.intercept(nil)
		time.Sleep(time.Second)
		w.warm().expect(only(args[0]))
	})
}

func TestCloseAndShutdownReportWhatTheyCouldNotJournal(t *testing.T) {
	inBubble(t, func(w *world) {
		w.seed()
		closed, shut := w.stranger(), w.stranger()
		for _, p := range []*process{closed, shut} {
			p.tap.intercept(newGate("", "").hook)
			p.invalidate(args[0])
		}
		for _, err := range []error{closed.Close(), shut.Shutdown(context.Background())} {
			if !errors.Is(err, decorate.ErrPending) {
				w.Errorf("the error is %v", err)
			}
		}
	})
}

func TestShutdownWaitsForAJournalThatIsSlow(t *testing.T) {
	inBubble(t, func(w *world) {
		w.seed()
		p := w.stranger()
		p.tap.intercept(func(context.Context, string) error { time.Sleep(time.Second); return nil })
		p.invalidate(args[0])
		must(w, p.Shutdown(w.Context()))
		w.warm().expect(only(args[0]))
	})
}

func TestTooManyWaitingInvalidationsVoidTheSnapshot(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.flushed()
		must(w, p.Invalidate(w.Context(), w.filler(10_001)...))
		p.stop()
		w.warm().expect(all)
	})
}

func TestADamagedJournalMeansAColdStart(t *testing.T) {
	first := func(o *objects) string { return o.named(".segment")[0] }
	for _, c := range []struct {
		name, log string
		damage    func(*objects)
	}{
		{"a changed bit", "checksum is wrong", func(o *objects) { o.change(".segment", flip) }},
		{"a truncated segment", "truncated", func(o *objects) { o.change(".segment", halve) }},
		{"a record that is cut", "is corrupt", func(o *objects) {
			o.change(".segment", func(b []byte) []byte { return seal('S', b[2:len(b)-6]) })
		}},
		{"a segment under another's name", "is corrupt", func(o *objects) { o.write(o.last(".segment"), o.read(first(o))) }},
		{"a gap", "journal is incomplete", func(o *objects) { o.write(first(o), nil) }},
		{"a corrupt floor", "checksum is wrong", func(o *objects) { o.change(".floor", flip) }},
		{"no journal at all", "journal is missing", func(o *objects) {
			for _, name := range o.named("/journal/") {
				o.write(name, nil)
			}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			inBubble(t, func(w *world) {
				p := w.flushed()
				must(w, p.Invalidate(w.Context(), w.filler(1)...))
				p.flush()
				must(w, p.Invalidate(w.Context(), w.filler(4000)...)) // which fills a segment
				time.Sleep(time.Second)
				p.invalidate(args[0])
				p.stop()
				c.damage(w.objects)
				p = w.warm()
				p.awaitLog(c.log)
				p.expect(all)

				p.flush()
				p.invalidate(args[1])
				p.stop()
				w.warm().expect(only(args[1]))
			})
		})
	}
}

func TestAJournalThatTurnsOutCorruptTakesBackWhatWasRestored(t *testing.T) {
	inBubble(t, func(w *world) {
		w.seed()
		p, stranger := w.start(nil), w.stranger()
		time.Sleep(500 * time.Millisecond)
		p.expect(none)
		stranger.invalidate(args[0])
		stranger.stop()
		w.objects.change(".segment", flip)
		p.awaitWarm()
		p.expect(all)
	})
}

func TestAnOverlongJournalGoesWithItsSnapshot(t *testing.T) {
	inBubble(t, func(w *world) {
		w.seed()
		for i := range 2048 {
			name := fmt.Sprintf("%032x-%010x-%010x.segment", 1, i+1, i+1)
			w.objects.write(path.Dir(w.objects.last("/enabled"))+"/"+name, seal('S', append([]byte{byte(len(name))}, name...)))
		}
		p := w.stranger()
		p.invalidate(args[0])
		p.awaitLog("grown too long")
		if left := w.objects.named(""); len(left) != 2 {
			w.Errorf("%d objects are left, want only the flag and a floor", len(left))
		}
		p.stop() // or the invalidation's second record could come after the next flush
		w.seed()
		w.warm().expect(none)
	})
}

// A floor is all that shows that a snapshot lacks a part of its journal.
func TestAFloorStaysAsLongAsASnapshotThatItVoids(t *testing.T) {
	inBubble(t, func(w *world) {
		w.config.KeepPrevious = true
		w.options = []decorate.Option{decorate.NoExpiry()}
		p := w.flushed()
		p.invalidate(args[0])
		p.flush()
		floor := fmt.Sprintf(`{"%032x":{"batch":1,"at":"1999-01-01T00:00:00Z"}}`, 1)
		// As if that writer's batch had been removed, for being overlong, while the latest snapshot was flushed.
		w.objects.write(path.Dir(w.objects.last("/enabled"))+"/0.floor", seal('F', []byte(floor)))
		p.flush()
		p.stop()
		w.objects.change(".manifest", flip)
		w.warm().expect(all)
	})
}
