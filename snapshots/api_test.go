package snapshots_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/backends/noop"
	"github.com/cachewrap/cachewrap/backends/redis"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/snapshots"
)

// These shapes are promised.
var (
	_ decorate.Option         = decorate.WithSnapshots(snapshots.Dir("path"))
	_ []decorate.FamilyOption = []decorate.FamilyOption{
		decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreBackground, Interval: time.Hour}),
		decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreBlocking}),
		decorate.Snapshot(snapshots.Config{Restore: snapshots.RestoreOnDemand}),
	}
)

func TestDefineSaysWhySnapshotsCannotWork(t *testing.T) {
	store, on := decorate.WithSnapshots(&tap{objects: newObjects()}), decorate.Snapshot(snapshots.Config{})
	for want, opts := range map[string][]decorate.Option{
		"WithSnapshots":  {on},
		"stores nothing": {store, on, decorate.LocalSize(0)},
		"restore mode":   {store, decorate.Snapshot(snapshots.Config{Restore: 9})},
		"negative":       {store, decorate.Snapshot(snapshots.Config{Interval: -1})},
	} {
		cache, err := decorate.New(opts...)
		if err == nil {
			_, err = decorate.Define(cache, songKey)
			must(t, cache.Close())
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want one with %q", err, want)
		}
	}
}

func TestABackendMustBeAnArchive(t *testing.T) {
	w := newWorld(t, onRedis, exact)
	w.backend = func(b *redis.Backend) backends.Backend { return struct{ backends.Backend }{b} }
	if _, err := decorate.Define(w.stranger().Cache, songKey, decorate.Snapshot(w.config)); err == nil || !strings.Contains(err.Error(), "backends.Archive") {
		t.Errorf("the error is %v", err)
	}
}

func TestWithTheNoopBackendMemoryIsSaved(t *testing.T) {
	inBubble(t, func(w *world) {
		w.options = []decorate.Option{decorate.WithBackend(noop.New())}
		p := w.flushed()
		p.invalidate(args[0])
		p.stop()
		w.options = []decorate.Option{decorate.WithBackend(noop.New())}
		w.warm().expect(only(args[0]))
	})
}

func TestSnapshotsAreOptIn(t *testing.T) {
	inBubble(t, func(w *world) {
		w.options = []decorate.Option{decorate.Snapshot(w.config)}
		p := w.stranger()
		f, err := decorate.Define(p.Cache, songKey, decorate.NoSnapshot())
		must(w, err)
		if f.FlushSnapshot(w.Context()) == nil || len(p.SnapshotStatus()) > 0 || f.SnapshotStatus() != (snapshots.Status{}) {
			w.Error("the family has snapshots")
		}
		if must(w, p.Shutdown(w.Context())); p.tap.count("", "") > 0 {
			w.Error("the store was called")
		}
	})
}

func TestAClosedCacheDoesNotFlush(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.warm()
		p.stop()
		if err := p.FlushSnapshot(w.Context()); !errors.Is(err, decorate.ErrClosed) {
			w.Errorf("the error is %v", err)
		}
	})
}

func TestProgressAndResultsCanBeReadAndObserved(t *testing.T) {
	inBubble(t, func(w *world) {
		w.padding = 60_000
		slow := func(_ context.Context, call string) error {
			if is(call, "", ".000001.chunk") {
				time.Sleep(2 * time.Second)
			}
			return nil
		}
		check := func(p *process, kind decorate.EventKind, run func(snapshots.Status) snapshots.Run) {
			start := time.Now()
			time.Sleep(time.Second)
			if got := run(p.status()); !got.Running || got.Entries != 18 || got.Bytes == 0 || got.Duration != time.Second {
				w.Errorf("the %v under way is %+v", kind, got)
			}
			time.Sleep(2 * time.Second)
			want := snapshots.Run{Entries: 24, Started: start, Duration: 2 * time.Second}
			for _, name := range w.objects.named(".chunk") {
				want.Bytes += int64(len(w.objects.read(name)))
			}
			if status := p.SnapshotStatus()["songs"]; run(status) != want || !status.Warm {
				w.Errorf("the status is %+v, want the %v %+v", status, kind, want)
			}
			event := decorate.Event{Family: "songs", Kind: kind, Duration: want.Duration, Entries: want.Entries, Bytes: want.Bytes}
			if got := p.observed(kind); len(got) != 1 || got[0] != event {
				w.Errorf("the events are %+v, want %+v", got, event)
			}
		}
		p := w.start(slow)
		p.expect(all)
		go func() { _ = p.FlushSnapshot(w.Context()) }() // the status has its error
		check(p, decorate.EventFlush, func(s snapshots.Status) snapshots.Run { return s.Flush })
		check(w.start(slow), decorate.EventRestore, func(s snapshots.Status) snapshots.Run { return s.Restore })
	})
}
