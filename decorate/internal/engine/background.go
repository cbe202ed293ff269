package engine

import (
	"context"
	"slices"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
	"github.com/cachewrap/cachewrap/decorate/internal/inflight"
)

// belongsInBackground reports whether the caller of a load that has missed in L2 may leave before it ends: with a
// placeholder, or under StaleOnTimeout with an old value.
func (ld *load) belongsInBackground() bool {
	v := ld.view
	return ld.mode.InBackground() || v.settings.SlowGrace > 0 && !ld.attended && ld.mode.ServesCached() &&
		slices.ContainsFunc(ld.items, func(it *item) bool { return it.oldInL2 || v.l1.Holds(it.ID) })
}

// leftBehind reports whether the caller takes no further step of the load, which has moved or been declined.
func (ld *load) leftBehind() bool { return ld.inBackground || ld.mode.InBackground() }

// moveToBackground has a task take the rest of fetch's steps, with the values of ctx and until the cache closes.
// From then on the caller is one more waiter. If no task can be had, a caller who would wait anyway keeps the load,
// and any other declines it. If the context cannot be taken along, every caller keeps its load.
func (ld *load) moveToBackground(ctx context.Context) {
	if len(ld.items) == 0 {
		return
	}
	v := ld.view
	detached, ok := ld.detachContext(ctx)
	if !ok {
		v.logger.Warn("a load does not run in the background, because its key depends on a context that can change; pass a context whose values outlast the request")
		ld.mode = ld.mode.InForeground()
		return
	}
	args, ok := ld.reserveTask()
	if !ok {
		for _, it := range ld.items {
			if ld.mode.InBackground() {
				it.Outcome = inflight.Declined
			}
		}
		return
	}
	for i, it := range ld.items {
		it.Arg, it.Key, it.inBackground = args[i], nil, true
		if v.settings.LoadTimeout == 0 {
			it.MarkUnbounded()
		}
	}
	ld.inBackground = true
	ctx, cancel := context.WithCancel(ld.run.Detach(detached))
	go func() {
		defer v.cache.tasks.Done()
		defer cancel()
		defer context.AfterFunc(v.cache.running, cancel)()
		defer background.Recover(v.logger)
		defer ld.finish(ctx)
		if ld.mode == inflight.BackgroundRefresh {
			ld.readL2(ctx)
		}
		ok := ld.runLoader(ctx)
		if ok {
			ld.fill(ctx)
		}
	}()
}

// reserveTask also copies the arguments, since the caller may change them once it has left.
func (ld *load) reserveTask() (args []entry.Boxed, ok bool) {
	v := ld.view
	for _, it := range ld.items {
		arg, err := v.copyArgument(it.Arg)
		if err != nil {
			v.logger.Warn("an argument cannot be copied, so its load does not run in the background", zap.Error(err))
			return nil, false
		}
		args = append(args, arg)
	}
	ok = v.cache.tasks.Reserve()
	if !ok && !v.cache.closed() {
		v.logger.Warn("a load does not run in the background, because too many do or the cache is shutting down")
	}
	return args, ok
}
