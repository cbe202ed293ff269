package redis

import (
	"context"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/internal/wait"
)

const (
	// sweepDelay lets a burst of invalidations share one sweep. sweepRetry is the pause after a sweep that failed.
	sweepDelay = 250 * time.Millisecond
	sweepRetry = 5 * time.Second
	sweepPage  = 500
)

// sweeper reclaims what invalidating a family leaves behind, which may have no TTL. The families to sweep
// are listed in Redis, so the next process to connect takes over from one that stopped.
type sweeper struct {
	wake chan struct{}
	// turn lets one sweep run at a time.
	turn wait.Semaphore
	// requests counts this process's additions to the list, and served those that a sweep has dealt with.
	requests, served atomic.Uint64
	// draining says that Drain is waiting, so the sweep does not pause between pages.
	draining atomic.Bool
}

func (s *sweeper) request() {
	s.requests.Add(1)
	wait.Nudge(s.wake)
}

// listForSweep returns the command that lists a family whose generation has been replaced by this one.
func (b *Backend) listForSweep(family, generation string) command {
	return b.scripts.backlog.call(b.names.backlog(), "add", family, generation)
}

// Drain implements [backends.Backend].
func (b *Backend) Drain(ctx context.Context) error {
	if b.sweeper.served.Load() == b.sweeper.requests.Load() {
		return nil
	}
	b.sweeper.draining.Store(true)
	defer b.sweeper.draining.Store(false)
	return b.sweepBacklog(ctx)
}

func (b *Backend) sweepWhenAsked() {
	for wait.For(b.running, b.sweeper.wake) == nil {
		for pause := sweepDelay; wait.Sleep(b.running, pause, nil); pause = sweepRetry {
			err := b.sweepBacklog(b.running)
			if err == nil || b.running.Err() != nil {
				break
			}
			b.host.Logger.Warn("invalidated data could not be reclaimed yet", zap.Error(err))
		}
	}
}

func (b *Backend) sweepBacklog(ctx context.Context) error {
	if err := b.sweeper.turn.Acquire(ctx); err != nil {
		return err
	}
	defer b.sweeper.turn.Release()
	requests := b.sweeper.requests.Load()
	backlog, err := b.execOne(ctx, command{name: "HGETALL", key: b.names.backlog()}).AsStrMap()
	if err != nil && !isAbsent(err) {
		return b.redact(err)
	}
	for family, generation := range backlog {
		if err := b.sweepFamily(ctx, family); err != nil {
			return b.redact(err)
		}
		if err := b.execOne(ctx, b.scripts.backlog.call(b.names.backlog(), "done", family, generation)).Error(); err != nil {
			return b.redact(err)
		}
	}
	b.sweeper.served.Store(requests)
	return nil
}

func (b *Backend) sweepFamily(ctx context.Context, family string) error {
	start := time.Now()
	return b.eachKey(ctx, family, sweepPage, func(keys []string) error {
		err := b.sweepKeys(ctx, family, keys)
		if err == nil && !b.sweeper.draining.Load() {
			wait.Sleep(ctx, time.Since(start), nil) // leave Redis at least half of its time
		}
		start = time.Now()
		return err
	})
}

// sweepKeys removes those keys that hold a dead generation of the family. It reads the current generation after the
// keys' own, because the other order would remove live keys:
//  1. The sweep reads the current generation, G1.
//  2. An invalidation replaces it with G2, and a fill stores a key under G2.
//  3. The sweep finds that the key's generation is not G1, and takes it for dead.
func (b *Backend) sweepKeys(ctx context.Context, family string, keys []string) error {
	if len(keys) == 0 {
		return nil
	}
	cmds := make([]command, len(keys))
	for i, key := range keys {
		cmds[i] = b.scripts.sweep.call(key, "", "0", "")
	}
	replies := b.exec(ctx, plain, cmds)
	current, err := b.execOne(ctx, get(b.names.generation(family))).ToString()
	if err != nil && !isAbsent(err) {
		return err
	}
	cmds = cmds[:0]
	for i, reply := range replies {
		generation, err := reply.ToString()
		if err != nil {
			return err
		}
		if b.names.isGeneration(family, generation) && generation != current {
			cmds = append(cmds, b.scripts.sweep.call(keys[i], "", "0", generation))
		}
	}
	return firstError(b.exec(ctx, plain, cmds))
}
