package snapshot

import (
	"context"
	"errors"
	"io/fs"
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
	// segmentSize is the size from which a segment is left as it is, and the next batch starts another.
	segmentSize = 32 << 10
	// writerLife is how long a writer may be idle and go on. It is well below floorLife.
	writerLife = time.Hour
	// enabledName exists once a family has had a flush. Nothing is journaled for any other.
	enabledName = "enabled"
)

// Journal writes one cache's invalidations to the store. It is safe for concurrent use.
type Journal struct {
	store     snapshots.Store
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

// writer is the state of one family's segments.
type writer struct {
	// open is the segment that grows, and records its content. Its last batch is the last that was tried.
	open    segment
	records []byte
	// written is the object that holds records, if there is one.
	written string
	used    time.Time
}

// StartJournal returns a journal that writes until ctx ends.
func StartJournal(ctx context.Context, store snapshots.Store, namespace string, logger *zap.Logger) *Journal {
	j := &Journal{
		store: store, namespace: namespace, logger: logger, process: randomID(),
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
	batches := map[string][]pending.Item{}
	for _, item := range j.queue.Items() {
		batches[item.Family] = append(batches[item.Family], item)
	}
	for family, w := range j.writers {
		// Wall time too, since the monotonic clock stops while a machine sleeps.
		if time.Since(w.used) > writerLife || time.Since(w.used.Round(0)) > writerLife {
			delete(j.writers, family)
		}
	}
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(4 * parallelism)
	for family, batch := range batches {
		group.Go(func() error {
			mu.Lock()
			w := j.writers[family]
			mu.Unlock()
			w, err := j.write(ctx, homeOf(j.store, j.namespace, family), w, batch)
			if mu.Lock(); w != nil {
				j.writers[family] = w
			}
			mu.Unlock()
			return err
		})
	}
	return group.Wait()
}

// write journals one family's batch with w, or with a new writer, which it returns.
//
// If the family has never been flushed there is nothing to do: a first flush enables the journal before it
// scans, which is then after these invalidations took effect.
func (j *Journal) write(ctx context.Context, h home, w *writer, batch []pending.Item) (*writer, error) {
	if w == nil {
		if enabled, err := h.enabled(ctx); err != nil {
			return nil, err
		} else if !enabled {
			j.delivered(batch)
			return nil, nil
		}
		w = &writer{open: segment{writer: j.process + randomID(), first: 1}, used: time.Now()}
	}
	// A write that fails may have landed and been passed by a flush, so its number is not used again.
	w.open.last++
	records := w.records
	for _, item := range batch {
		records = appendRecord(records, w.open.last, item.Scope)
	}
	if err := h.journal.put(ctx, w.open.name(), w.open.seal(records)); err != nil {
		return w, err
	}
	j.delivered(batch)
	replaced := w.written
	if w.records, w.written, w.used = records, w.open.name(), time.Now(); len(records) >= segmentSize {
		w.open.first, w.records, w.written = w.open.last+1, nil, ""
	}
	// What fails from here on only leaves objects for the next flush to remove.
	if replaced != "" {
		_ = h.journal.delete(ctx, replaced)
	} else if retired, _ := h.retireIfOverlong(ctx); retired {
		j.logger.Warn("a journal has grown too long without a flush, so its snapshot was removed", zap.String("folder", h.journal.path))
	}
	return w, nil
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
