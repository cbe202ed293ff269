package decorate_test

import (
	"context"
	"math/rand/v2"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
	"github.com/cachewrap/cachewrap/planner"
)

// The other tests each force one order of events. This one leaves the order to the scheduler, and checks
// what must hold in all: no call gets a revision older than the last one that was announced before it began.
func TestNoCallGetsARevisionFromBeforeTheLastInvalidation(t *testing.T) {
	const revisions = 100
	all := make([]int64, revisions+1)
	for i := range all {
		all[i] = int64(i)
	}
	for _, l := range allLayerings {
		for _, p := range []plan{stringPlan, hashPlan, enumPlan} {
			runIn(t, string(l)+"/"+p.storage.String(), l, p, func(t *testing.T, e *env) {
				key := itemKey[int64](p)
				if p.storage == planner.Enum {
					key = keys.AsEnum(keys.Partitioned[arg, int64]("item", group), all...)
				}
				raceRevisions(t, e, key, revisions)
			})
		}
	}
}

func raceRevisions(t *testing.T, e *env, key keys.Key[arg, int64], revisions int64) {
	var current, announced atomic.Int64
	writer := e.open()
	written := define(writer, key)
	read := written
	if e.layering == redisOnly {
		read = define(e.open(), key) // with L1 off, the promise holds in every process
	}
	check := func(f *decorate.Family[arg, int64], impatient bool) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		least := announced.Load()
		got, err := f.Get(ctx, x, func(context.Context, arg) (int64, error) {
			defer runtime.Gosched()
			if impatient {
				cancel()
			}
			return current.Load(), nil
		})
		if err != nil || got < least {
			t.Errorf("the call gave revision %d, %v; want at least %d", got, err, least)
		}
	}

	ticks := make(chan struct{}, 16)
	var readers sync.WaitGroup
	defer readers.Wait()
	defer close(ticks)
	for i := range 4 {
		readers.Go(func() {
			for range ticks {
				check([]*decorate.Family[arg, int64]{read, written}[i%2], rand.IntN(8) == 0)
			}
		})
	}
	for range revisions {
		for range 8 {
			ticks <- struct{}{}
		}
		revision := current.Add(1)
		if i := rand.IntN(len(e.reaches) + 1); i < len(e.reaches) {
			writer.invalidate(e.reaches[i].ref)
		} else {
			succeed(t, written.Set(t.Context(), x, revision))
		}
		announced.Store(revision)
		check(read, false)
	}
}
