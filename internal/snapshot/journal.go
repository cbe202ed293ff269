package snapshot

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"maps"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
	"github.com/cachewrap/cachewrap/internal/wait"
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// journalLag is how soon an invalidation reaches a healthy store. batchPause, between two writes, leaves most
	// of that time to the store.
	journalLag = time.Second
	batchPause = 200 * time.Millisecond
	// enabledName exists once a family has had a flush. Nothing is journaled for any other.
	enabledName = "enabled"
)

// Journal writes one cache's invalidations to the store. It is safe for concurrent use.
type Journal struct {
	store     *boundedStore
	namespace string
	logger    *zap.Logger
	// process begins the ID of each of its writers.
	process string

	queue        pending.Queue
	wake, urgent chan struct{}
	stopped      chan struct{}
	// syncing is held by the one Sync that runs, and guards writers.
	syncing wait.Semaphore
	writers map[string]*writer
}

// StartJournal returns a journal that writes until ctx ends.
func StartJournal(ctx context.Context, store snapshots.Store, namespace string, logger *zap.Logger) *Journal {
	j := &Journal{
		store: &boundedStore{store: store}, namespace: namespace, logger: logger, process: randomID(),
		wake: make(chan struct{}, 1), urgent: make(chan struct{}, 1), stopped: make(chan struct{}),
		syncing: make(wait.Semaphore, 1), writers: map[string]*writer{},
	}
	go j.run(ctx)
	return j
}

// Add queues invalidations. It must be called after they have taken effect; see Manager.takeWatermark. Calling it
// before as well gets them into the store in time when the backend is slow.
func (j *Journal) Add(scopes []backends.Scope) {
	j.queue.Add(scopes)
	wait.Nudge(j.wake)
	if j.queue.Len() > pending.Limit/8 {
		wait.Nudge(j.urgent) // skip the pause, or the queue would overflow and widen a burst to its whole family
	}
}

func (j *Journal) run(ctx context.Context) {
	defer close(j.stopped)
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-j.wake:
		}
		err := j.Sync(ctx)
		switch {
		case ctx.Err() != nil:
			return
		case err != nil && !failing:
			j.logger.Warn("invalidations could not be journaled, and will be tried again", zap.Error(err))
		case err == nil && failing:
			j.logger.Info("invalidations are journaled again")
		}
		failing = err != nil
		if failing {
			wait.Nudge(j.wake)
			wait.Sleep(ctx, batchPause, nil)
		} else {
			wait.Sleep(ctx, batchPause, j.urgent)
		}
	}
}

// Close is for a journal whose context has ended. It makes a last, short attempt to write what is queued.
func (j *Journal) Close() error {
	<-j.stopped
	return cleanUp(context.Background(), j.Sync)
}

// Sync returns once all that was added before it is in the store.
func (j *Journal) Sync(ctx context.Context) error {
	if j.queue.Len() == 0 {
		return nil
	}
	if err := j.syncing.Acquire(ctx); err != nil {
		return context.Cause(ctx)
	}
	defer j.syncing.Release()
	maps.DeleteFunc(j.writers, func(_ string, w *writer) bool { return !w.started() || w.expired() })
	var group errgroup.Group
	group.SetLimit(4 * parallelism)
	for family, batch := range j.batches() {
		w := cmp.Or(j.writers[family], new(writer))
		j.writers[family] = w
		group.Go(func() error { return j.write(ctx, family, w, batch) })
	}
	return group.Wait()
}

// batches returns what is queued, by family.
func (j *Journal) batches() map[string][]pending.Item {
	batches := map[string][]pending.Item{}
	for _, item := range j.queue.Items() {
		batches[item.Family] = append(batches[item.Family], item)
	}
	return batches
}

// write journals one family's batch. If the family has never been flushed, the batch can be dropped:
//
//  1. The invalidations take effect.
//  2. write finds that the journal is not enabled.
//  3. The first flush enables the journal, and only then scans, so it cannot find what step 1 removed.
func (j *Journal) write(ctx context.Context, family string, w *writer, batch []pending.Item) error {
	f := foldersOf(j.store, j.namespace, family)
	if !w.started() {
		_, err := f.journal.get(ctx, enabledName, 0, maxMetadata)
		if errors.Is(err, fs.ErrNotExist) {
			j.delivered(batch)
			return nil
		} else if err != nil && !errors.Is(err, errUnusable) { // its content does not matter
			return err
		}
		w.open = segment{writer: j.process + randomID(), first: 1}
	}
	if w.mustRepeat(batch) {
		repeated := w.batch
		if err := w.put(ctx, f.journal); err != nil {
			return err
		}
		j.delivered(repeated)
		batch = j.batches()[family]
	}
	defer j.afterWrite(ctx, f, w)
	if len(batch) == 0 {
		return nil
	}
	w.begin(batch)
	err := w.put(ctx, f.journal)
	if err == nil {
		j.delivered(batch)
	}
	return err
}

// afterWrite deletes replaced segments and bounds the journal. A failure only leaves objects for the next flush.
func (j *Journal) afterWrite(ctx context.Context, f familyFolders, w *writer) {
	replaced, addedSegment := w.replaced, w.addedSegment
	w.replaced, w.addedSegment = nil, false
	_ = f.journal.delete(ctx, replaced...)
	if !addedSegment {
		return
	}
	if dropped, _ := f.dropIfOverlong(ctx); dropped {
		j.logger.Warn("a journal has grown too long without a flush, so its snapshot was removed", zap.String("folder", f.journal.path))
	}
}

func (j *Journal) delivered(batch []pending.Item) {
	for _, item := range batch {
		j.queue.Delivered(item)
	}
}
