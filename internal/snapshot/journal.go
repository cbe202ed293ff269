package snapshot

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"sync"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/pending"
	"github.com/cachewrap/cachewrap/internal/wait"
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// lag is how soon an invalidation is in a store that works. batchPause, between two writes, leaves most of
	// that for the store.
	lag        = time.Second
	batchPause = 200 * time.Millisecond
	// enabledName exists once a family has had a flush. Nothing is journaled for any other.
	enabledName = "enabled"
)

// Journal writes one cache's invalidations to the store. It is safe for concurrent use.
type Journal struct {
	store     *guardedStore
	namespace string
	logger    *zap.Logger
	// process begins the ID of each of its writers.
	process string

	queue        pending.Queue
	wake, urgent chan struct{}
	stopped      chan struct{}
	// turn is held by the one pass that runs, and guards writers.
	turn    chan struct{}
	writers map[string]*writer
}

// StartJournal returns a journal that writes until ctx ends.
func StartJournal(ctx context.Context, store snapshots.Store, namespace string, logger *zap.Logger) *Journal {
	j := &Journal{
		store: &guardedStore{store: store}, namespace: namespace, logger: logger, process: randomID(),
		wake: make(chan struct{}, 1), urgent: make(chan struct{}, 1), stopped: make(chan struct{}),
		turn: make(chan struct{}, 1), writers: map[string]*writer{},
	}
	go j.run(ctx)
	return j
}

// Add queues invalidations. It must be called after they have taken effect. A call before as well gets those
// into the store in time that a slow backend holds up.
func (j *Journal) Add(scopes []backends.Scope) {
	j.queue.Add(scopes)
	if wait.Nudge(j.wake); j.queue.Len() > pending.Limit/8 {
		wait.Nudge(j.urgent) // or a burst would be widened to its whole family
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
		hurry := j.urgent
		if failing = err != nil; failing {
			wait.Nudge(j.wake)
			hurry = nil
		}
		wait.Sleep(ctx, batchPause, hurry)
	}
}

// Close is for a journal whose context has ended. It makes a last, short attempt to write what is queued.
func (j *Journal) Close() error {
	<-j.stopped
	ctx, cancel := context.WithTimeout(context.Background(), lag)
	defer cancel()
	return j.Sync(ctx)
}

// Sync returns once all that was added before it is in the store.
func (j *Journal) Sync(ctx context.Context) error {
	if j.queue.Len() == 0 {
		return nil
	}
	select {
	case j.turn <- struct{}{}:
		defer func() { <-j.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	maps.DeleteFunc(j.writers, func(_ string, w *writer) bool { return w.lapsed() })
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(4 * parallelism)
	for family, batch := range j.batches() {
		group.Go(func() error {
			mu.Lock()
			w := j.writers[family]
			mu.Unlock()
			w, err := j.write(ctx, family, w, batch)
			if mu.Lock(); w != nil {
				j.writers[family] = w
			}
			mu.Unlock()
			return err
		})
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

// write journals one family's batch with w, or with a new writer, which it returns.
//
// If the family has never been flushed there is nothing to do: a first flush enables the journal before it
// scans, which is then after these invalidations took effect.
func (j *Journal) write(ctx context.Context, family string, w *writer, batch []pending.Item) (*writer, error) {
	h := homeOf(j.store, j.namespace, family)
	if w == nil {
		if enabled, err := h.enabled(ctx); err != nil {
			return nil, err
		} else if !enabled {
			j.delivered(batch)
			return nil, nil
		}
		w = &writer{open: segment{writer: j.process + randomID(), first: 1}}
	}
	if w.repeats(batch) {
		repeated := w.batch
		if err := w.put(ctx, h.journal); err != nil {
			return w, err
		}
		j.delivered(repeated)
		batch = j.batches()[family]
	}
	var err error
	if len(batch) > 0 {
		w.begin(batch)
		if err = w.put(ctx, h.journal); err == nil {
			j.delivered(batch)
		}
	}
	j.tidy(ctx, h, w)
	return w, err
}

// tidy follows a write. What fails here only leaves objects for the next flush to remove.
func (j *Journal) tidy(ctx context.Context, h home, w *writer) {
	replaced, lengthened := w.replaced, w.lengthened
	w.replaced, w.lengthened = nil, false
	_ = h.journal.delete(ctx, replaced...)
	if !lengthened {
		return
	}
	if retired, _ := h.retireIfOverlong(ctx); retired {
		j.logger.Warn("a journal has grown too long without a flush, so its snapshot was removed", zap.String("folder", h.journal.path))
	}
}

func (j *Journal) delivered(batch []pending.Item) {
	for _, item := range batch {
		j.queue.Delivered(item)
	}
}

func (h home) enabled(ctx context.Context) (bool, error) {
	_, err := h.journal.get(ctx, enabledName, 0, maxMetadata)
	if errors.Is(err, errUnusable) {
		return !errors.Is(err, fs.ErrNotExist), nil
	}
	return err == nil, err
}
