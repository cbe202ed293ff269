package decorate

import (
	"context"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/decorate/internal/background"
	"github.com/cachewrap/cachewrap/decorate/internal/entry"
)

// leavesCaller reports whether the rest of a trip that has missed should run in the background.
func (tr *trip) leavesCaller() bool {
	if tr.purpose == forBackgroundMiss {
		return true
	}
	return tr.slowGrace > 0 && tr.purpose.mayServeOld() && slices.ContainsFunc(tr.legs, func(l *leg) bool {
		return l.older || tr.local.Holds(l.id)
	})
}

// handOver has a background task take the trip on with rest, and reports whether one did. From then on the
// caller is one more waiter. The task keeps the values of ctx, and ends with the Cache.
func (tr *trip) handOver(ctx context.Context, rest func(context.Context)) bool {
	args := make([]entry.Boxed, len(tr.legs))
	for i, l := range tr.legs {
		var err error
		if args[i], err = tr.copyArgument(l.arg); err != nil {
			tr.logger.Warn("an argument cannot be copied, so its load does not run in the background", zap.Error(err))
			return false
		}
	}
	if !tr.cache.tasks.Reserve() {
		if !tr.cache.closed() {
			tr.logger.Warn("a load does not run in the background, because too many do or the cache is shutting down")
		}
		return false
	}
	for i, l := range tr.legs {
		l.arg, l.away = args[i], true
		l.unbounded.Store(tr.loadTimeout == 0)
	}
	tr.away = true
	ctx, cancel := context.WithCancel(tr.run.Detach(context.WithoutCancel(ctx)))
	go func() {
		defer tr.cache.tasks.Done()
		defer cancel()
		defer context.AfterFunc(tr.cache.running, cancel)()
		defer background.Recover(tr.logger)
		defer tr.finish(ctx)
		rest(ctx)
	}()
	return true
}

func typeField(key string, value any) zap.Field { return zap.String(key, fmt.Sprintf("%T", value)) }
