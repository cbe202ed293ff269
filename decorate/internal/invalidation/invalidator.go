// Package invalidation carries a cache's invalidations to this process, to the backend and to the snapshot journal.
// It replays those that the backend did not take, and holds back those made inside a transaction.
//
// It imports no other package of decorate: it reaches the families through [Local].
package invalidation

import (
	"cmp"
	"context"
	"errors"

	"go.uber.org/zap"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/snapshot"
)

// Package decorate exports and describes these.
var (
	ErrPending = errors.New("decorate: invalidation is pending")
	ErrClosed  = errors.New("decorate: the cache is closed")
)

// Local is the families of this process. It ignores a scope of any other family.
type Local interface {
	// Fence drops what the scope covers from L1, and stops the calls that it covers from being stored or joined.
	Fence(backends.Scope)
	// Invalidated is Fence, and also tells the watchers.
	Invalidated(backends.Scope)
	// Announce stops a restore into memory from bringing back what the scope covers.
	Announce(backends.Scope)
}

// Config is what an Invalidator works with.
type Config struct {
	Local Local
	Link  *Link
	// Backend is nil for a cache that is memory only, and Journal for one without a snapshot store. Archive is
	// the backend if there is a journal and the backend can restore.
	Backend backends.Backend
	Journal *snapshot.Journal
	Archive backends.Archive
	Logger  *zap.Logger
}

// Invalidator makes one cache's invalidations.
type Invalidator struct {
	config   Config
	running  context.Context
	replay   replayer
	underWay underWay
}

// New returns an Invalidator for a cache that is open until running ends.
func New(running context.Context, config Config) *Invalidator {
	return &Invalidator{config: config, running: running, replay: replayer{wake: make(chan struct{}, 1)}}
}

func (v *Invalidator) closed() bool { return v.running.Err() != nil }

// Invalidate is InvalidateNow, unless tx is open or the cache is closed.
func (v *Invalidator) Invalidate(ctx context.Context, tx *Transaction, scopes []backends.Scope) error {
	if v.closed() {
		return ErrClosed
	}
	held := tx.hold(v, scopes)
	if held {
		return nil
	}
	return v.InvalidateNow(ctx, scopes)
}

// InvalidateNow fences this process twice if there is a backend. The first fence takes effect at once, however slow
// the backend is. The second, once the backend has answered, closes this race:
//
//  1. The first fence drops the old value from L1.
//  2. A call misses, and reads the old value from L2.
//  3. The backend removes the old value.
//  4. The call puts the old value in L1.
//
// If it comes before step 4 it marks the call, and otherwise it drops the value. Watchers are told only by the
// second fence, since they too would find the old value before it. If the backend fails, the scopes are queued
// before the second fence, and from then on no read goes to the backend for them.
func (v *Invalidator) InvalidateNow(ctx context.Context, scopes []backends.Scope) error {
	if len(scopes) == 0 {
		return nil
	}
	v.Record(scopes...)
	if v.config.Backend == nil {
		defer v.Record(scopes...)
		defer v.finishLocally(scopes)
		return v.Announce(ctx, scopes)
	}
	defer v.finishLocally(scopes)
	release := v.underWay.hold(scopes)
	defer release()
	for _, s := range scopes {
		v.config.Local.Fence(s)
	}
	err := v.config.Link.Await(ctx)
	if err == nil {
		err = v.deliver(ctx, scopes)
	}
	if err != nil {
		return v.Postpone(scopes, err)
	}
	return nil
}

func (v *Invalidator) finishLocally(scopes []backends.Scope) {
	for _, s := range scopes {
		v.config.Local.Invalidated(s)
	}
}

// deliver invalidates in the backend. It also fails, and so is replayed, if a restore could not be told.
func (v *Invalidator) deliver(ctx context.Context, scopes []backends.Scope) error {
	announceErr := v.Announce(ctx, scopes)
	err := v.config.Backend.Invalidate(ctx, scopes)
	if err == nil || announceErr == nil {
		v.Record(scopes...)
	}
	return cmp.Or(announceErr, err)
}

// CatchUp reports whether this process has now applied all that others have invalidated or set so far.
func (v *Invalidator) CatchUp(ctx context.Context) bool {
	return v.config.Backend == nil || v.config.Link.Connected() && v.config.Backend.Hear(ctx) == nil
}

// Close is called once running has ended. It reports the invalidations that are lost.
func (v *Invalidator) Close() error { return errors.Join(v.closeReplay(), v.closeJournal()) }
