package bench

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cachewrap/cachewrap/bench/internal/harness"
)

// grace lets a call that has begun reach the place where it waits, which no library announces.
const grace = 200 * time.Millisecond

var errPanicked = errors.New("the call panicked")

// A trial is one library in one scenario, before a source whose loads can be held.
type trial struct {
	tb       testing.TB
	peer     peer[song]
	server   *harness.Redis // nil for a library without Redis
	patience time.Duration  // how long to wait for what may never happen

	version, loads atomic.Int64
	// duringLoad, if set, runs in the next load only, once that has read the source.
	duringLoad atomic.Pointer[func(context.Context) error]
	// everyLoad, if set before the first call, holds all loads until it is closed.
	everyLoad chan struct{}
}

func runTrial(tb testing.TB, p peer[song], has features, patience time.Duration, observe func(*trial) string) string {
	s := &scope{TB: tb}
	defer s.end()
	t := &trial{tb: s, peer: p, patience: patience}
	if has&hasRedis != 0 {
		t.server = harness.StartRedis(s)
	}
	return observe(t)
}

func (t *trial) process() library[song] {
	s := setup[song]{size: localSize, load: t.load}
	if t.server != nil {
		s.addr = t.server.Addr()
	}
	return t.peer.open(t.tb, s)
}

func (t *trial) load(ctx context.Context, _ query) (song, error) {
	t.loads.Add(1)
	s := song{Plays: t.version.Load()}
	if t.everyLoad != nil {
		<-t.everyLoad
	}
	if during := t.duringLoad.Swap(nil); during != nil {
		return s, (*during)(ctx)
	}
	return s, nil
}

// holdNextLoad returns a channel that closes once the load has read the source, and a way to let it end.
func (t *trial) holdNextLoad() (entered <-chan struct{}, release func()) {
	in, out := make(chan struct{}), make(chan struct{})
	t.duringLoad.Store(new(func(ctx context.Context) error {
		close(in)
		select {
		case <-out:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}))
	return in, func() { close(out) }
}

func (t *trial) call(ctx context.Context, l library[song], entry int) (s song, err error) {
	ctx, cancel := context.WithTimeout(ctx, t.patience)
	defer cancel()
	defer func() {
		if recover() != nil {
			err = errPanicked
		}
	}()
	return l.get(ctx, requestOf(entry))
}

// outcome names how a call ends.
func (t *trial) outcome(ctx context.Context, l library[song], entry int) string {
	switch _, err := t.call(ctx, l, entry); {
	case err == nil:
		return "value"
	case errors.Is(err, errPanicked):
		return "panic"
	case errors.Is(err, context.DeadlineExceeded):
		return "timeout"
	default:
		return "error"
	}
}

// begin makes a call on another goroutine, and returns once that runs.
func (t *trial) begin(ctx context.Context, l library[song]) <-chan string {
	running, ended := make(chan struct{}), make(chan string, 1)
	go func() {
		close(running)
		ended <- t.outcome(ctx, l, 0)
	}()
	<-running
	return ended
}

func (t *trial) fresh(l library[song]) bool {
	s, err := t.call(context.Background(), l, 0)
	check(t.tb, err)
	return s.Plays == t.version.Load()
}

// warm reads more than once, since a fill does not enter rueidis's memory.
func (t *trial) warm(l library[song]) {
	for range 3 {
		t.fresh(l)
	}
}

// write changes the source, and then invalidates.
func (t *trial) write(l library[song]) error {
	t.version.Add(1)
	return l.invalidate(context.Background(), requestOf(0))
}

func (t *trial) racingFill() string {
	l := t.process()
	entered, release := t.holdNextLoad()
	filled := t.begin(context.Background(), l)
	<-entered
	var (
		writing sync.WaitGroup
		err     error
	)
	written := make(chan struct{})
	writing.Go(func() { err = t.write(l); close(written) })
	note := ""
	select {
	case <-written:
	case <-time.After(t.patience):
		note = "; the invalidation waits for the load"
	}
	release()
	<-filled
	writing.Wait()
	check(t.tb, err)
	if !t.fresh(l) {
		return "stale" + note
	}
	return "fresh" + note
}

// ownInvalidation repeats, because no gate fits between Redis's reply and its push.
func (t *trial) ownInvalidation() string {
	l := t.process()
	for range 500 {
		t.warm(l)
		check(t.tb, t.write(l))
		if !t.fresh(l) {
			return "can be stale"
		}
	}
	return "fresh"
}

func (t *trial) otherProcess() string {
	writer, reader := t.process(), t.process()
	t.warm(reader)
	check(t.tb, t.write(writer))
	for deadline := time.Now().Add(t.patience); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		if t.fresh(reader) {
			return "follows"
		}
	}
	return "stale"
}

func (t *trial) stampede(processes int) string {
	t.everyLoad = make(chan struct{})
	var calls []<-chan string
	for range processes {
		l := t.process()
		for range stampedeCallers {
			calls = append(calls, t.begin(context.Background(), l))
		}
	}
	time.Sleep(grace)
	close(t.everyLoad)
	failures := ""
	for _, ended := range calls {
		if <-ended != "value" {
			failures = ", and calls fail"
		}
	}
	return strconv.FormatInt(t.loads.Load(), 10) + failures
}

func (t *trial) cancelledLeader() string {
	l := t.process()
	entered, release := t.holdNextLoad()
	defer release()
	ctx, cancel := context.WithCancel(context.Background())
	leader := t.begin(ctx, l)
	<-entered
	waiter := t.begin(context.Background(), l)
	time.Sleep(grace)
	cancel()
	<-leader
	return <-waiter
}

func (t *trial) panickingLoader() string {
	ctx, l := context.Background(), t.process()
	t.duringLoad.Store(new(func(context.Context) error { panic("the loader has a bug") }))
	first := t.outcome(ctx, l, 0)
	return first + ", then " + t.outcome(ctx, l, 0)
}

func (t *trial) redisDown() string {
	l := t.process()
	t.warm(l)
	t.server.Stop()
	defer t.server.Restart() // so that every client can close in good order
	return t.outcome(context.Background(), l, 1)
}
