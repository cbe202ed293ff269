package redis

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
)

const (
	// sweepDelay lets a burst of invalidations share one sweep. sweepRetry is the pause after a sweep that failed.
	sweepDelay = 250 * time.Millisecond
	sweepRetry = 5 * time.Second
	// After a sweep the next one waits for sweepRest, and restPerPage for each page that was scanned. So a stream of
	// invalidations costs Redis a few percent of its time, whatever the size of the database.
	sweepRest   = time.Second
	restPerPage = 25 * time.Millisecond
	// lateSweep is how long a sweep waits if the family's keys should have expired by then. It still takes place,
	// because another process may have stored the family for longer.
	lateSweep = 15 * time.Minute
)

// sweeper reclaims what invalidating a family leaves behind, which may have no TTL. The families to sweep
// are listed in Redis, so the next process to connect takes over from one that stopped.
type sweeper struct {
	wake chan struct{}
	// turn lets one sweep run at a time.
	turn wait.Semaphore
	// requests counts this process's additions to the list, and served those that a sweep has dealt with.
	requests, served atomic.Uint64
	// draining counts the calls of Drain that are waiting. The sweep does not pause between pages for them.
	draining atomic.Int32
	// shortLived maps a family to whether all of its values that this process has met expire within lateSweep.
	shortLived sync.Map
}

func (s *sweeper) request() {
	s.requests.Add(1)
	wait.Nudge(s.wake)
}

// observe notes how long a value that was read or written is kept.
func (s *sweeper) observe(family string, now time.Time, v backends.Value) {
	short := !v.KeepUntil.IsZero() && v.KeepUntil.Sub(now) <= lateSweep
	known, ok := s.shortLived.Load(family)
	switch {
	case !ok && short:
		s.shortLived.LoadOrStore(family, true)
	case !short && known != false:
		s.shortLived.Store(family, false)
	}
}

// listForSweep returns the command that lists a family whose generation has been replaced by this one.
func (b *Backend) listForSweep(family, generation string) command {
	mayWait := ""
	if short, _ := b.sweeper.shortLived.Load(family); short == true {
		mayWait = decimal(lateSweep.Milliseconds())
	}
	return b.scripts.backlog.call(b.names.backlog(), "add", family, generation, mayWait)
}

// Drain implements [backends.Backend]. It also makes a sweep that could wait, since no process may be left to make it.
func (b *Backend) Drain(ctx context.Context) error {
	b.sweeper.draining.Add(1)
	defer b.sweeper.draining.Add(-1)
	requests := b.sweeper.requests.Load()
	if b.sweeper.served.Load() >= requests {
		return nil
	}
	if err := b.sweeper.turn.Acquire(ctx); err != nil {
		return err
	}
	defer b.sweeper.turn.Release()
	if b.sweeper.served.Load() >= requests { // by the sweep that was under way
		return nil
	}
	list, err := b.readBacklog(ctx)
	if err == nil {
		_, err = b.sweepBacklog(ctx, list)
	}
	return b.redact(err)
}

func (b *Backend) sweepWhenAsked() {
	var due <-chan time.Time // nil unless a sweep is known to be waiting
	for {
		select {
		case <-b.running.Done():
		case <-b.sweeper.wake:
		case <-due:
		}
		if !wait.Sleep(b.running, sweepDelay, nil) {
			return
		}
		pages, dueIn, err := b.sweepIfDue()
		if err != nil && b.running.Err() == nil {
			b.host.Logger.Warn("invalidated data could not be reclaimed yet", zap.Error(b.redact(err)))
			dueIn = sweepRetry
		}
		due = nil
		if dueIn > 0 {
			due = time.After(dueIn)
		}
		if pages > 0 || err != nil {
			wait.Sleep(b.running, min(sweepRest+time.Duration(pages)*restPerPage, lateSweep), nil)
		}
	}
}

// sweepIfDue sweeps all listed families if one of them is due. It returns how many pages it has scanned, and when to
// look at the list again, or zero if there is no need.
func (b *Backend) sweepIfDue() (pages int, dueIn time.Duration, err error) {
	if err := b.sweeper.turn.Acquire(b.running); err != nil {
		return 0, 0, err
	}
	defer b.sweeper.turn.Release()
	list, err := b.readBacklog(b.running)
	if err == nil {
		dueIn, err = b.untilDue(list)
	}
	if err != nil || dueIn > 0 {
		return 0, dueIn, err
	}
	pages, err = b.sweepBacklog(b.running, list)
	if pages > 0 {
		dueIn = lateSweep // for a family that was added again meanwhile
	}
	return pages, dueIn, err
}

// backlog is the list of families to sweep, as backlog.lua describes it, and the sweeper's requests that it includes.
type backlog struct {
	families map[string]string
	requests uint64
}

func (b *Backend) readBacklog(ctx context.Context) (list backlog, err error) {
	list.requests = b.sweeper.requests.Load()
	list.families, err = b.execOne(ctx, command{name: "HGETALL", key: b.names.backlog()}).AsStrMap()
	if isAbsent(err) {
		err = nil
	}
	return list, err
}

// untilDue returns how long the sweep of every listed family can wait.
func (b *Backend) untilDue(list backlog) (time.Duration, error) {
	if len(list.families) == 0 {
		return 0, nil
	}
	first := int64(forever)
	for _, listing := range list.families {
		due, _ := strconv.ParseInt(listing[min(len(listing), generationSize):], 10, 64)
		first = min(first, max(due, 0))
	}
	if first == 0 {
		return 0, nil
	}
	now, err := b.execOne(b.running, b.scripts.backlog.call(b.names.backlog(), "time")).ToInt64()
	if left := first - now; left > 0 && left <= lateSweep.Milliseconds() { // more means that Redis's clock was set back
		return time.Duration(left) * time.Millisecond, err
	}
	return 0, err
}

// sweepBacklog reclaims all listed families in one scan, and takes them off the list. The caller has the sweeper's turn.
func (b *Backend) sweepBacklog(ctx context.Context, list backlog) (pages int, err error) {
	families := slices.Collect(maps.Keys(list.families))
	if len(families) > 0 {
		pages, err = b.reclaim(ctx, families)
	}
	if err != nil {
		return pages, err
	}
	for part := range slices.Chunk(families, maxPartEntries) {
		cmds := make([]command, len(part))
		for i, family := range part {
			cmds[i] = b.scripts.backlog.call(b.names.backlog(), "done", family, list.families[family], decimal(lateSweep.Milliseconds()))
		}
		if err := firstError(b.exec(ctx, plain, cmds)); err != nil {
			return pages, err
		}
	}
	b.sweeper.served.Store(list.requests)
	return pages, nil
}
