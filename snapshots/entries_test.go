package snapshots_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/snapshots"
)

// clock is the time by which entries expire. It moves only when it is told to.
type clock struct{ passed atomic.Int64 }

func (c *clock) Now() time.Time       { return time.Unix(2e9, c.passed.Load()) }
func (c *clock) pass(d time.Duration) { c.passed.Add(int64(d)) }

// clocked has the world's restores block, and gives its processes a clock and these options.
func (w *world) clocked(opts ...decorate.Option) *clock {
	c := &clock{}
	opts = append(opts, decorate.WithClock(c))
	w.config.Restore, w.options = snapshots.RestoreBlocking, opts
	return c
}

// songs starts a process, for tests that need the policies of its family.
func (w *world) songs() (*process, *decorate.Family[arg, string]) {
	w.Helper()
	p := w.start(nil)
	return p, p.snapshotter.(*decorate.Family[arg, string])
}

func (w *world) restart(p *process) (*process, *decorate.Family[arg, string]) {
	w.Helper()
	must(w, p.Shutdown(w.Context()))
	w.wipe()
	return w.songs()
}

func (w *world) gives(f *decorate.Family[arg, string], loaded string, loadErr error, want string, wantErr error) {
	w.Helper()
	got, err := f.Get(w.Context(), args[0], func(context.Context, arg) (string, error) { return loaded, loadErr })
	if got != want || !errors.Is(err, wantErr) {
		w.Errorf("the call gave %q, %v; want %q, %v", got, err, want, wantErr)
	}
}

func TestARestoredEntryKeepsItsDeadline(t *testing.T) {
	each(t, everywhere, mainPlans, func(w *world) {
		c := w.clocked(decorate.TTL(time.Hour))
		w.seed()
		c.pass(time.Hour - time.Minute)
		p := w.start(nil)
		p.expect(none)
		c.pass(time.Minute)
		p.expect(all)
		p.stop()

		w.wipe()
		p = w.start(nil)
		if p.expect(all); p.status().Restore.Entries > 0 {
			w.Error("expired entries were restored")
		}
	})
}

func TestARestoredEntryExpiresInRedisToo(t *testing.T) {
	each(t, []topology{onRedis}, mainPlans, func(w *world) {
		c := w.clocked(decorate.TTL(time.Hour))
		w.seed()
		c.pass(30 * time.Minute)
		w.start(nil)
		names, err := w.masters[0].Do("KEYS", w.namespace+":[^~]*").AsStrSlice()
		if must(w, err); len(names) == 0 {
			w.Fatal("nothing was restored")
		}
		for _, name := range names {
			if left, err := w.masters[0].Do("TTL", name).ToInt64(); err != nil || left < 1700 || left > 1800 {
				w.Errorf("%s has the TTL %d, %v", name, left, err)
			}
		}
	})
}

func TestARestoredEntryMayNeverExpire(t *testing.T) {
	each(t, onOneMachine, mainPlans, func(w *world) {
		c := w.clocked(decorate.NoExpiry())
		w.seed()
		c.pass(10 * 365 * 24 * time.Hour)
		w.start(nil).expect(none)
	})
}

func TestARestoredEntryKeepsSliding(t *testing.T) {
	each(t, onOneMachine, onePlan, func(w *world) {
		c := w.clocked(decorate.ExpireAfterAccess(time.Hour))
		p, f := w.songs()
		w.gives(f, "old", nil, "old", nil)
		c.pass(50 * time.Minute)
		w.gives(f, "new", nil, "old", nil)
		_, f = w.restart(p)
		for range 2 {
			c.pass(50 * time.Minute)
			w.gives(f, "new", nil, "old", nil)
		}
		c.pass(2 * time.Hour)
		w.gives(f, "new", nil, "new", nil)
	})
}

func TestARestoredEntryKeepsItsGrace(t *testing.T) {
	each(t, onOneMachine, onePlan, func(w *world) {
		c := w.clocked(decorate.TTL(time.Hour), decorate.StaleOnFailure(time.Hour))
		p, f := w.songs()
		w.gives(f, "old", nil, "old", nil)
		c.pass(90 * time.Minute)
		_, f = w.restart(p)
		w.gives(f, "", errSource, "old", nil)
		c.pass(31 * time.Minute)
		w.gives(f, "", errSource, "", errSource)
	})
}

var errSource = errors.New("no such song")

func TestARememberedErrorIsRestored(t *testing.T) {
	each(t, onOneMachine, onePlan, func(w *world) {
		c := w.clocked()
		p, f := w.songs()
		w.gives(f.RememberError(errSource, time.Hour), "", errSource, "", errSource)
		_, f = w.restart(p)
		f = f.RememberError(errSource, time.Hour)
		w.gives(f, "new", nil, "", errSource)
		c.pass(time.Hour)
		w.gives(f, "new", nil, "new", nil)
	})
}

func TestARestoredEntryIsRefreshedAtItsTrueAge(t *testing.T) {
	each(t, onOneMachine, onePlan, func(w *world) {
		c := w.clocked()
		p, f := w.songs()
		w.gives(f, "old", nil, "old", nil)
		c.pass(50 * time.Minute)
		_, f = w.restart(p)
		f = f.RefreshIf(func(_ string, age time.Duration) bool { return age > time.Hour })
		w.gives(f, "new", nil, "old", nil)
		c.pass(20 * time.Minute)
		w.gives(f, "new", nil, "new", nil)
	})
}

func TestWhereOnlyTrueIsStoredOnlyTrueIsRestored(t *testing.T) {
	key := keys.AsTrueMembership(keys.Partitioned[arg, bool]("likes", artist))
	each(t, onOneMachine, []plan{{name: "true only", define: definer(key, itself, parity)}}, func(w *world) {
		w.config.Restore = snapshots.RestoreBlocking
		p := w.flushed()
		w.change(only(args[0]))
		must(w, p.set(w.Context(), args[0], 1))
		p.stop()
		w.wipe()
		w.start(nil).expect(func(a arg) bool { return !parity(w, a, w.revision(a)) })
	})
}
