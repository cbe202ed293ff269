package snapshots_test

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/internal/test/redistest"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

func flip(object []byte) []byte  { object[len(object)/2] ^= 1; return object }
func halve(object []byte) []byte { return object[:len(object)/2] }
func lose([]byte) []byte         { return nil }

func TestBadInputIsNamedAndMeansAColdStart(t *testing.T) {
	damage := func(part string, change func([]byte) []byte) func(*world) {
		return func(w *world) { w.objects.change(part, change) }
	}
	future := func(object []byte) []byte { object[0] = 2; return object }
	for _, c := range []struct {
		name, log string
		damage    func(*world)
	}{
		{"no manifest", "manifest is missing", damage(".manifest", lose)},
		{"an empty manifest", "manifest is truncated", damage(".manifest", func([]byte) []byte { return []byte{} })},
		{"a truncated manifest", "manifest is corrupt or truncated", damage(".manifest", halve)},
		{"a corrupt manifest", "manifest is corrupt or truncated", damage(".manifest", flip)},
		{"a manifest that is no JSON", "manifest is corrupt", damage(".manifest", func([]byte) []byte { return seal('M', []byte("{")) })},
		{"a manifest of the future", "unknown format version 2", damage(".manifest", future)},
		{"another kind for a manifest", "another kind", damage(".manifest", func(b []byte) []byte { return seal('F', bodyOf(b)) })},
		{"another family's manifest", "another family", damage(".manifest", func(b []byte) []byte {
			return seal('M', bytes.Replace(bodyOf(b), []byte("songs"), []byte("other"), 1))
		})},
		{"no chunk", "chunk is missing", damage(".chunk", lose)},
		{"a truncated chunk", "chunk is truncated", damage(".chunk", halve)},
		{"a corrupt chunk", "chunk is corrupt", damage(".chunk", flip)},
		{"an oversized chunk", "chunk is oversized", damage(".chunk", func(b []byte) []byte { return append(b, 0) })},
		{"a chunk of the future", "unknown format version 2", damage(".chunk", future)},
		{"another chunk", "not the chunk", damage(".chunk", func(b []byte) []byte { return seal('C', flip(bodyOf(b))) })},
		{"a chunk that claims a gigabyte", "chunk is oversized", func(w *world) { w.objects.replaceChunk(w, compressed(w, []byte("x")), 1<<30) }},
		{"a chunk that outgrows its claim", "does not decompress", func(w *world) { w.objects.replaceChunk(w, compressed(w, make([]byte, 1<<20)), 100) }},
		{"a chunk without items", "chunk is corrupt", func(w *world) { w.objects.replaceChunk(w, compressed(w, []byte("garbage")), 7) }},
		{"another result type", "another result type", func(w *world) {
			w.plan.define = definer(keys.Exact[arg, bool]("songs"), itself, parity)
		}},
		{"another codec", "another result type, codec", func(w *world) { w.options = []decorate.Option{decorate.JSON()} }},
	} {
		t.Run(c.name, func(t *testing.T) {
			inBubble(t, func(w *world) {
				w.config.Restore = snapshots.RestoreBlocking
				w.seed()
				c.damage(w)
				start := time.Now()
				p := w.start(nil)
				if took := time.Since(start); took > 0 {
					w.Errorf("the start took %v", took)
				}
				p.awaitLog(c.log)
				p.expect(all)
				must(w, p.Shutdown(w.Context()))
				w.warm().expect(none)
			})
		})
	}
}

func TestADamagedIndexCostsOnlyTheFetchesOnDemand(t *testing.T) {
	inBubble(t, func(w *world) {
		w.config.Restore = snapshots.RestoreOnDemand
		w.seed()
		w.objects.change(".index", flip)
		p := w.warm()
		p.awaitLog("index cannot be read")
		p.expect(none)
	})
}

func TestAStoreThatFailsHoldsNothingUpAndIsTriedAgain(t *testing.T) {
	for _, c := range []struct {
		name, log string
		hook      hook
	}{
		{"unreachable", errStore.Error(), failing("", "")},
		{"panicking", "it panicked: broken", func(context.Context, string) error { panic("broken") }},
		{"hanging", "no answer within 10s", func(context.Context, string) error { time.Sleep(time.Hour); return nil }},
	} {
		for mode, limit := range map[snapshots.RestoreMode]time.Duration{
			snapshots.RestoreBackground: 0, snapshots.RestoreOnDemand: 3 * time.Second, snapshots.RestoreBlocking: 10 * time.Second,
		} {
			t.Run(c.name, func(t *testing.T) {
				inBubble(t, func(w *world) {
					defer time.Sleep(2 * time.Hour) // for the calls that hang
					w.seed()
					w.config.Restore = mode
					start := time.Now()
					p := w.start(c.hook)
					if !p.read(args[0]) || !p.read(args[1]) || time.Since(start) > limit {
						w.Errorf("in mode %d, want two loads within %v; it took %v", mode, limit, time.Since(start))
					}
					p.awaitLog(c.log)
					if err := p.FlushSnapshot(w.Context()); !errors.Is(err, snapshots.ErrCold) {
						w.Errorf("FlushSnapshot gave %v", err)
					}
					p.tap.intercept(nil)
					p.awaitWarm()
					p.expect(none)
				})
			})
		}
	}
}

func TestAStoreThatHangsDoesNotHoldUpTheEnd(t *testing.T) {
	inBubble(t, func(w *world) {
		defer time.Sleep(2 * time.Hour)
		hang := func(context.Context, string) error { time.Sleep(time.Hour); return nil }
		p := w.flushed()
		p.tap.intercept(hang)
		start := time.Now()
		if err := p.Shutdown(context.Background()); err == nil || time.Since(start) > 10*time.Second {
			w.Errorf("Shutdown gave %v after %v", err, time.Since(start))
		}
		p = w.start(hang)
		time.Sleep(time.Second)
		start = time.Now()
		if p.stop(); time.Since(start) > 0 {
			w.Errorf("Close took %v", time.Since(start))
		}
	})
}

func TestARedisThatIsDownIsRestoredWhenItComes(t *testing.T) {
	each(t, []topology{onRedis}, onePlan, func(w *world) {
		w.config.Restore = snapshots.RestoreBlocking
		w.seed()
		link := redistest.NewProxy(w, w.masters[0].Addr())
		link.Cut()
		w.url = link.URL()
		p := w.start(nil)
		p.awaitLog("backend cannot be reached")
		if !p.read(args[0]) || p.FlushSnapshot(w.Context()) == nil {
			w.Error("want a load, and no flush")
		}
		link.Restore()
		p.awaitWarm()
		w.start(nil).expect(none)
	})
}

func TestThePreviousSnapshotStandsInWithoutMixing(t *testing.T) {
	each(t, everywhere, onePlan, func(w *world) {
		w.config.KeepPrevious, w.padding = true, 60_000
		p := w.warm()
		for _, a := range args[:3] {
			p.read(a)
		}
		p.flush()
		p.invalidate(args[0])
		p.readAll()
		p.flush()
		p.invalidate(args[1])
		p.stop()
		w.wipe()

		w.objects.change(".000001.chunk", flip)
		g := newGate("get", ".000001.chunk")
		p = w.start(g.hook)
		redistest.Eventually(w, "the first chunk is in", func() bool { return p.status().Restore.Entries > 10 })
		g.open()
		p.awaitWarm()
		if run := p.status().Restore; run.Err == nil || run.Entries != 1 {
			w.Errorf("the restore is %+v, want one entry and the fault of the latest", run)
		}
		p.expect(func(a arg) bool { return a != args[2] })

		good := w.objects.named(".manifest")[0]
		if p.flush(); w.objects.named(".manifest")[0] != good {
			w.Error("the corrupt snapshot was kept in place of the good one")
		}
	})
}

func TestThePreviousSnapshotStandsInForAMissingOne(t *testing.T) {
	inBubble(t, func(w *world) {
		w.config.KeepPrevious = true
		p := w.flushed()
		p.invalidate(args[0])
		must(w, p.Shutdown(w.Context()))
		w.objects.change(".manifest", lose)
		w.warm().expect(only(args[0]))
	})
}
