package decorate_test

import (
	"context"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/decorate"
	"github.com/cachewrap/cachewrap/keys"
)

func TestLoadTimeoutFreesTheCallerOfALoaderThatIgnoresItsContext(t *testing.T) {
	eachPlan(t, func(t *testing.T, e *env) {
		p := e.start(decorate.LoadTimeout(brief))
		e.source.pause()
		_, err := p.items.Get(t.Context(), x, e.source.stubborn)
		failWith(t, err, context.DeadlineExceeded)
		failSaying(t, err, `"item"`, "longer than 10ms")
		if p.backend != nil {
			equal(t, "leases given up", p.backend.updates(backends.Waive), 1)
		}
	})
}

func TestLoadThatTimesOutFailsItsWaitersAndItsLateResultIsDropped(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		p, gate, start := e.start(decorate.LoadTimeout(time.Second)), e.source.pause(), time.Now()
		leader := p.beginWith(x, e.source.stubborn)
		gate.reached()
		p.errs(x, context.DeadlineExceeded, 0)
		leader.failsWith(context.DeadlineExceeded)
		equal(t, "the time taken", time.Since(start), time.Second)
		e.source.become(v2)
		p.loads(x, v2)
		gate.open()
		synctest.Wait()
		p.hits(x, v2)
	})
}

func TestLoadWithinItsTimeoutIsLikeAnyOther(t *testing.T) {
	eachLayering(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.LoadTimeout(time.Hour))
		p.beginWith(x, func(ctx context.Context, _ arg) (version, error) {
			_, limited := ctx.Deadline()
			return version(limited), nil
		}).returns(v1)
		p.hits(x, v1)
		p.remembering().findsNoRow(sameMatch)
		p.remembering().errs(sameMatch, errNoRow, 0)

		leaving, _ := p.beginLoad(sameFamily)
		leaving.cancel()
		leaving.failsWith(context.Canceled)
	})
}

func TestTimeoutIsNeverRemembered(t *testing.T) {
	inBubble(t, func(_ *testing.T, e *env) {
		p := e.start(decorate.LoadTimeout(time.Second))
		p = p.through(p.items.RememberError(context.DeadlineExceeded, ttl))
		e.source.pause()
		p.errs(x, context.DeadlineExceeded, 1)
		p.loads(x, v1)
	})
}

func TestLoaderOnItsOwnGoroutineStillPanicsInItsCaller(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start(decorate.LoadTimeout(time.Hour), decorate.MaxConcurrentLoads(1))
		failWith(t, panicOf(func() {
			_, _ = p.items.Get(t.Context(), x, func(context.Context, arg) (version, error) { panic(errSource) })
		}), errSource)
		_, err := p.items.Get(t.Context(), x, func(context.Context, arg) (version, error) {
			runtime.Goexit()
			return v1, nil
		})
		failSaying(t, err, "exited")
		p.begin(x).returns(v1)
	})
}

func TestLoaderWithATimeoutThatAsksForItsOwnEntryFailsAtOnce(t *testing.T) {
	eachLayering(t, func(t *testing.T, e *env) {
		p := e.start(decorate.LoadTimeout(time.Hour))
		_, err := p.beginWith(x, p.items.Wrap(e.source.load)).result()
		failSaying(t, err, "asks for the entry that it is loading")
	})
}

func TestLoaderThatOutlastsItsTimeoutKeepsTheOriginalArgumentAndPanicsIntoTheLog(t *testing.T) {
	inBubble(t, func(t *testing.T, e *env) {
		f := define(e.open(), keys.Exact[[]int, int]("sum"), decorate.LoadTimeout(time.Second))
		ids, seen := []int{1}, make(chan int, 1)
		_, err := f.Get(t.Context(), ids, func(_ context.Context, ids []int) (int, error) {
			time.Sleep(2 * time.Second)
			seen <- ids[0]
			panic("late")
		})
		failWith(t, err, context.DeadlineExceeded)
		ids[0] = 2
		equal(t, "the loader's argument", <-seen, 1)
		e.until("the panic is logged", func() bool { return e.logs.FilterMessageSnippet("panicked").Len() == 1 })
	})
}
