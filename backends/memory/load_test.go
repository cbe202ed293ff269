package memory_test

import (
	"context"
	"errors"
	"runtime"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cachewrap/cachewrap/backends/memory"
	"github.com/cachewrap/cachewrap/internal/flight"
)

type loader = func(context.Context, string) (int, error)

var errSource = errors.New("the source failed")

func failing(context.Context, string) (int, error) { return 0, errSource }

func giving(value int) loader {
	return func(context.Context, string) (int, error) { return value, nil }
}

// after holds load back until gate is closed, whatever its context says.
func after(gate <-chan struct{}, load loader) loader {
	return func(ctx context.Context, key string) (int, error) {
		<-gate
		return load(ctx, key)
	}
}

func untilCancelled(ctx context.Context, _ string) (int, error) {
	<-ctx.Done()
	return 0, ctx.Err()
}

type outcome struct {
	value    int
	err      error
	panicked any
}

// start calls GetOrLoad for the key "a", and returns once that has ended or is blocked.
func start(ctx context.Context, c *cache, load loader) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		var o outcome
		defer func() { done <- o }()
		o.panicked = panicOf(func() { o.value, o.err = c.GetOrLoad(ctx, "a", load) })
	}()
	synctest.Wait()
	return done
}

func TestCallersShareOneLoadAndItsError(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		c := newCache(t, config{Policy: policy})
		for _, step := range []struct {
			load   loader
			want   outcome
			stored int
		}{{failing, outcome{err: errSource}, absent}, {giving(1), outcome{value: 1}, 1}} {
			gate := make(chan struct{})
			leader, waiter := start(t.Context(), c, after(gate, step.load)), start(t.Context(), c, giving(2))
			close(gate)
			equal(t, "leader", <-leader, step.want)
			equal(t, "waiter", <-waiter, step.want)
			equal(t, "stored", found(c.Peek("a")), step.stored)
		}
	})
}

func TestAWaiterTakesOverFromACancelledLeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := make(chan struct{})
		var caches []*cache
		for _, load := range []loader{untilCancelled, after(gate, giving(1))} {
			c := newCache(t, config{})
			ctx, cancel := context.WithCancel(t.Context())
			start(ctx, c, load)
			waiter := start(t.Context(), c, giving(2))
			cancel()
			equal(t, "waiter", <-waiter, outcome{value: 2})
			caches = append(caches, c)
		}
		close(gate)
		synctest.Wait()
		for _, c := range caches {
			equal(t, "stored", found(c.Peek("a")), 2)
		}
	})
}

func TestACancelledWaiterLeavesTheLoadRunning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, gate := newCache(t, config{}), make(chan struct{})
		ctx, cancel := context.WithCancel(t.Context())
		leader, waiter := start(t.Context(), c, after(gate, giving(1))), start(ctx, c, giving(2))
		cancel()
		equal(t, "waiter", <-waiter, outcome{err: context.Canceled})
		close(gate)
		equal(t, "leader", <-leader, outcome{value: 1})
	})
}

func TestALoaderThatDoesNotReturnFailsItsWaiters(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for want, end := range map[any]func(){"boom": func() { panic("boom") }, nil: runtime.Goexit} {
			c, gate := newCache(t, config{}), make(chan struct{})
			leader := start(t.Context(), c, after(gate, func(context.Context, string) (int, error) { end(); return 1, nil }))
			waiter := start(t.Context(), c, giving(2))
			close(gate)
			equal(t, "leader", <-leader, outcome{panicked: want})
			equal(t, "waiter's error", errors.Is((<-waiter).err, flight.ErrPanicked), true)
			equal(t, "next call", <-start(t.Context(), c, giving(3)), outcome{value: 3})
		}
	})
}

func TestAMissingOrCircularLoaderIsAnError(t *testing.T) {
	c := newCache(t, config{})
	_, err := c.GetOrLoad(t.Context(), "a", nil)
	equal(t, "nil fails", err != nil, true)
	_, err = c.GetOrLoad(t.Context(), "a", func(ctx context.Context, key string) (int, error) {
		return c.GetOrLoad(ctx, key, giving(1))
	})
	equal(t, "a cycle fails", errors.Is(err, flight.ErrCycle), true)
}

func TestAWriteWinsOverALoadThatBeganEarlier(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		for name, tc := range map[string]struct {
			write func(*cache)
			want  int
		}{
			"set":    {func(c *cache) { c.Set("a", 2) }, 2},
			"delete": {func(c *cache) { c.Delete("a") }, 3},
			"clear":  {(*cache).Clear, 3},
		} {
			c, gate := newCache(t, config{Policy: policy}), make(chan struct{})
			leader := start(t.Context(), c, after(gate, giving(1)))
			tc.write(c)
			equal(t, name+": later call", <-start(t.Context(), c, giving(3)), outcome{value: tc.want})
			close(gate)
			equal(t, name+": leader", <-leader, outcome{value: 1})
			equal(t, name+": stored", found(c.Peek("a")), tc.want)
		}
	})
}

func TestAnOldValueIsServedWhileOneRefreshRuns(t *testing.T) {
	eachPolicy(t, func(t *testing.T, policy memory.Policy) {
		c, gate := newCache(t, config{Policy: policy, RefreshAfterWrite: time.Minute}), make(chan struct{})
		c.Set("a", 1)
		time.Sleep(time.Minute - 1)
		equal(t, "not due", <-start(t.Context(), c, giving(9)), outcome{value: 1})
		time.Sleep(time.Nanosecond)
		equal(t, "failing", <-start(t.Context(), c, failing), outcome{value: 1})
		equal(t, "panicking", <-start(t.Context(), c, func(context.Context, string) (int, error) { panic("boom") }), outcome{value: 1})

		type valueKey struct{}
		ctx, cancel := context.WithCancel(context.WithValue(t.Context(), valueKey{}, 2))
		fromContext := func(ctx context.Context, _ string) (int, error) { return ctx.Value(valueKey{}).(int), ctx.Err() }
		equal(t, "due", <-start(ctx, c, after(gate, fromContext)), outcome{value: 1})
		equal(t, "meanwhile", <-start(ctx, c, giving(9)), outcome{value: 1})
		cancel()
		close(gate)
		synctest.Wait()
		equal(t, "refreshed", <-start(t.Context(), c, giving(9)), outcome{value: 2})
		equal(t, "stats", c.Stats(), memory.Stats{Loads: 3, LoadErrors: 2})
	})
}

func TestARefreshDoesNotUndoADeletion(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, gate := newCache(t, config{RefreshAfterWrite: time.Minute}), make(chan struct{})
		c.Set("a", 1)
		time.Sleep(time.Minute)
		start(t.Context(), c, after(gate, giving(2)))
		c.Delete("a")
		close(gate)
		synctest.Wait()
		equal(t, "stored", found(c.Peek("a")), absent)
	})
}

func TestRefreshesAreBoundedAndEndWithTheCache(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, config{RefreshAfterWrite: time.Minute})
		for i := range 300 {
			c.Set(strconv.Itoa(i), i)
		}
		time.Sleep(time.Minute)
		var running atomic.Int64
		for i := range 300 {
			_, _ = c.GetOrLoad(t.Context(), strconv.Itoa(i), func(ctx context.Context, key string) (int, error) {
				running.Add(1)
				defer running.Add(-1)
				return untilCancelled(ctx, key)
			})
		}
		synctest.Wait()
		equal(t, "running", running.Load(), 256)
		c.Close()
		synctest.Wait()
		equal(t, "running after Close", running.Load(), 0)
	})
}
