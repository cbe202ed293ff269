package snapshots_test

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

func TestCallsThatHangAreBoundedAndTheStoreIsUsedAgainWhenTheyReturn(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.flushed()
		var hung atomic.Int64
		back := make(chan struct{})
		p.tap.intercept(func(context.Context, string) error { hung.Add(1); <-back; return errStore })
		p.invalidate(args[0])
		time.Sleep(time.Hour)
		if n := hung.Load(); n != 64 {
			w.Errorf("%d calls hang, want 64", n)
		}
		if err := p.FlushSnapshot(w.Context()); err == nil || !strings.Contains(err.Error(), "64 earlier calls still hang") {
			w.Errorf("FlushSnapshot gave %v", err)
		}
		p.tap.intercept(nil)
		close(back)
		time.Sleep(time.Second)
		w.warm().expect(only(args[0]))
	})
}

// defineMany defines families with snapshots, and returns a ref for each.
func (p *process) defineMany(n int) (refs []keys.Ref) {
	for i := range n {
		key := keys.Exact[int, int](fmt.Sprint("family-", i))
		_, err := decorate.Define(p.Cache, key, decorate.Snapshot(snapshots.Config{}))
		must(p.w, err)
		refs = append(refs, key.Entry(1))
	}
	return refs
}

func TestAStoreThatIsOnlyBusyGetsEveryCall(t *testing.T) {
	inBubble(t, func(w *world) {
		p, g := w.stranger(), newGate("list", "/data")
		p.tap.intercept(g.hook)
		p.defineMany(200)
		if synctest.Wait(); g.held.Load() != 200 {
			w.Errorf("%d of 200 restores have reached the store", g.held.Load())
		}
	})
}

func TestCloseJournalsAfterItHasCancelledManyCalls(t *testing.T) {
	inBubble(t, func(w *world) {
		p := w.flushed()
		p.tap.intercept(func(ctx context.Context, call string) error {
			if is(call, "list", "/data") {
				<-ctx.Done()
			}
			time.Sleep(100 * time.Millisecond)
			return nil
		})
		p.defineMany(200)
		synctest.Wait()
		p.invalidate(args[0])
		p.stop()
		w.warm().expect(only(args[0]))
	})
}

func TestFuncsGivesUpWaitingForAWriteThatHangs(t *testing.T) {
	back, entered := make(chan struct{}), make(chan struct{})
	ctx, cancel := context.WithCancel(t.Context())
	store := snapshots.Funcs(
		func(context.Context, string) ([]byte, error) { return nil, nil },
		func(_ context.Context, name string, _ []byte) error {
			switch name {
			case "f/_names":
				close(entered)
				<-back
				return errStore
			case "f/b":
				cancel()
			}
			return nil
		})
	var first sync.WaitGroup
	first.Go(func() { _ = store.Put(t.Context(), "f/a", []byte("x")) })
	<-entered
	if err := store.Put(ctx, "f/b", []byte("x")); !errors.Is(err, context.Canceled) {
		t.Errorf("Put gave %v", err)
	}
	close(back)
	first.Wait()
}

// landing has the puts of names that contain part take effect, and fail while the result is set.
func (w *world) landing(part string) *atomic.Bool {
	s := &landingStore{Store: &tap{objects: w.objects}, part: part}
	w.store = s
	return &s.failing
}

type landingStore struct {
	snapshots.Store
	part    string
	failing atomic.Bool
}

func (s *landingStore) Put(ctx context.Context, name string, data []byte) error {
	err := s.Store.Put(ctx, name, data)
	if s.failing.Load() && strings.Contains(name, s.part) {
		return errStore
	}
	return err
}

func TestJournalWritesThatLandAndFailLeaveFewObjects(t *testing.T) {
	for outage, most := range map[time.Duration]int{time.Minute: 4, 130 * time.Minute: 7} {
		inBubble(t, func(w *world) {
			w.seed()
			failing := w.landing(".segment")
			p := w.stranger()
			p.invalidate(args[0])
			time.Sleep(time.Second)
			failing.Store(true)
			for _, a := range args[1:11] {
				p.invalidate(a)
				time.Sleep(outage / 10)
			}
			if n := len(w.objects.named(".segment")); n > most {
				w.Errorf("after %v there are %d segments, want at most %d", outage, n, most)
			}
			failing.Store(false)
			time.Sleep(time.Second)
			if left := w.objects.named(".segment"); outage == time.Minute && len(left) != 1 {
				w.Errorf("%d segments are left, want 1", len(left))
			}
			w.warm().expect(only(args[:11]...))
		})
	}
}

func TestAnInvalidationIsNotJournaledUnderANumberThatAFlushHasPassed(t *testing.T) {
	for _, outage := range []time.Duration{100 * time.Millisecond, time.Minute} { // one failure, and many
		inBubble(t, func(w *world) {
			flusher := w.flushed()
			failing := w.landing(".segment")
			failing.Store(true)
			p := w.stranger()
			p.invalidate(args[0])
			time.Sleep(outage)
			flusher.flush()
			flusher.expect(only(args[0]))
			flusher.flush()
			p.invalidate(args[0], args[1])
			failing.Store(false)
			time.Sleep(time.Second)
			w.warm().expect(only(args[0], args[1]))
		})
	}
}

func TestFlushesWhoseWritesLandAndFailLeaveNothingBehind(t *testing.T) {
	// An object of Funcs whose listing cannot be written is there, but no later flush finds it.
	unlisted := func(folder string) func(*world) *atomic.Bool {
		return func(w *world) *atomic.Bool {
			failing := new(atomic.Bool)
			w.store = snapshots.Funcs(
				func(_ context.Context, name string) ([]byte, error) { return w.objects.read(name), nil },
				func(_ context.Context, name string, data []byte) error {
					if failing.Load() && strings.HasSuffix(name, path.Join(folder, "_names")) {
						return errStore
					}
					w.objects.write(name, data)
					return nil
				})
			return failing
		}
	}
	for part, breakable := range map[string]func(*world) *atomic.Bool{
		".lock":  unlisted("locks"),
		".chunk": unlisted("data"),
	} {
		t.Run(part, func(t *testing.T) {
			inBubble(t, func(w *world) {
				failing := breakable(w)
				p := w.flushed()
				p.invalidate(args[0])
				time.Sleep(time.Second)
				before := len(w.objects.named(part))
				failing.Store(true)
				for range 5 {
					if err := p.FlushSnapshot(w.Context()); !errors.Is(err, errStore) {
						w.Fatalf("FlushSnapshot gave %v", err)
					}
				}
				if after := w.objects.named(part); len(after) != before {
					w.Errorf("there were %d, and now there are %q", before, after)
				}
				w.warm().expect(only(args[0]))
			})
		})
	}
}

func TestAManifestOrAFloorThatLandsAndFailsStays(t *testing.T) {
	for _, part := range []string{".manifest", ".floor"} {
		inBubble(t, func(w *world) {
			failing := w.landing(part)
			p := w.flushed()
			p.invalidate(args[0])
			time.Sleep(time.Second)
			before := len(w.objects.named(part))
			failing.Store(true)
			if err := p.FlushSnapshot(w.Context()); !errors.Is(err, errStore) {
				w.Fatalf("FlushSnapshot gave %v", err)
			}
			if after := w.objects.named(part); len(after) != before+1 {
				w.Errorf("there were %d, and now there are %q", before, after)
			}
			failing.Store(false)
			p.flush()
			if after := w.objects.named(part); len(after) != 1 {
				w.Errorf("a flush that succeeded has left %q", after)
			}
			w.warm().expect(only(args[0]))
		})
	}
}

// smallStore refuses objects above 64 KiB.
type smallStore struct{ snapshots.Store }

func (s smallStore) Put(ctx context.Context, name string, data []byte) error {
	if len(data) > 64<<10 {
		return errStore
	}
	return s.Store.Put(ctx, name, data)
}

func TestInvalidatingTheFamilyGetsPastABatchThatTheStoreRefuses(t *testing.T) {
	inBubble(t, func(w *world) {
		w.store = smallStore{&tap{objects: w.objects}}
		p := w.flushed()
		var burst []keys.Ref
		for i := range 8000 {
			burst = append(burst, w.plan.entry(arg{Artist: 1000 + i, Locale: "en"}))
		}
		must(w, p.Invalidate(w.Context(), burst...))
		time.Sleep(2 * time.Second)
		w.change(all)
		must(w, p.Invalidate(w.Context(), w.plan.family))
		time.Sleep(time.Second)
		w.warm().expect(all)
	})
}
