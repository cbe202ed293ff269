package snapshot

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/klauspost/compress/zstd"
	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/wait"
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// restoreWorkers is how many chunks are restored at once in the background, and how many more on demand.
	restoreWorkers = 3
	// An insertion has at most batchItems, and ends once it has batchBytes.
	batchItems = 500
	batchBytes = 256 << 10
)

// restorer inserts the chunks of one snapshot, during one round of the marker.
type restorer struct {
	manager  *Manager
	round    string
	manifest *manifest
	// index is nil unless misses fetch their chunks.
	index index
	zstd  *zstd.Decoder
	// journaled is the journal's invalidations from the snapshot's watermark up to read.
	journaled *scopeSet
	read      watermark

	ctx  context.Context
	stop context.CancelFunc
	// fetching holds a token for each chunk that is being fetched on demand.
	fetching chan struct{}
	chunks   []chunkState

	mu sync.RWMutex
	// log is the first logLength scopes of the marker's log.
	log       *scopeSet
	logLength int
}

type chunkState struct {
	taken atomic.Bool
	// done is closed once err is set.
	done chan struct{}
	err  error
}

// take reports whether the caller is the first to ask for the chunk. It must then close done.
func (c *chunkState) take() bool { return !c.taken.Swap(true) }

// newRestorer reads all that must be known before an entry is inserted: the manifest, and the invalidations that
// were journaled after its watermark.
func (m *Manager) newRestorer(ctx context.Context, state markerState, id string) (*restorer, error) {
	r := &restorer{manager: m, round: state.Round, journaled: newScopeSet(), log: newScopeSet(), fetching: make(chan struct{}, restoreWorkers)}
	var err error
	r.manifest, err = m.readManifest(ctx, id)
	if err != nil {
		return nil, err
	}
	r.read, err = m.folders.readJournal(ctx, r.manifest.Watermark, "", r.journaled.add)
	if err != nil {
		return nil, err
	}
	r.zstd, err = newDecompressor(m.maxChunk())
	if err != nil {
		return nil, err
	}
	if m.Config.Restore == snapshots.RestoreOnDemand {
		r.index, err = m.readIndex(ctx, r.manifest)
		if err != nil && ctx.Err() == nil {
			m.Logger.Warn("a snapshot's index cannot be read, so early misses do not fetch their chunks", zap.Error(err))
		}
	}
	r.chunks = make([]chunkState, len(r.manifest.Chunks))
	for i := range r.chunks {
		r.chunks[i].done = make(chan struct{})
	}
	if r.journaled.all {
		state.Next = len(r.chunks)
	}
	r.skipTo(state.Next)
	r.ctx, r.stop = context.WithCancel(ctx)
	return r, nil
}

// skipTo marks the chunks before next as done.
func (r *restorer) skipTo(next int) {
	for i := range min(next, len(r.chunks)) {
		if r.chunks[i].take() {
			close(r.chunks[i].done)
		}
	}
}

func (r *restorer) firstUndone() int {
	for i := range r.chunks {
		if !wait.Closed(r.chunks[i].done) || r.chunks[i].err != nil {
			return i
		}
	}
	return len(r.chunks)
}

// restoreAll returns once every chunk is done, here or on demand.
func (r *restorer) restoreAll(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(restoreWorkers)
	for i := range r.chunks {
		group.Go(func() error {
			c := &r.chunks[i]
			if c.take() {
				c.err = r.restoreChunk(ctx, i)
				close(c.done)
			}
			<-c.done // a fetch on demand ends with r.ctx, or at the store's timeout
			return c.err
		})
	}
	return group.Wait()
}

func (r *restorer) restoreChunk(ctx context.Context, i int) error {
	m, info, name := r.manager, r.manifest.Chunks[i], chunkName(r.manifest.ID, i)
	frame, err := m.folders.data.get(ctx, name, info.Size, info.Size)
	if err != nil {
		return err
	}
	items, err := openChunk(r.zstd, name, frame, info)
	if err != nil {
		return err
	}
	m.addToRun(&m.status.Restore, 0, len(frame))
	batch := make([]backends.Item, 0, min(info.Entries, batchItems))
	for items.More() {
		now, start := m.Now(), len(items.Rest)
		batch = batch[:0]
		for items.More() && len(batch) < batchItems && start-len(items.Rest) < batchBytes {
			item := readItem(items)
			if m.Shared {
				item.Entry = m.backendEntry(item.Entry)
			}
			if (item.KeepUntil.IsZero() || item.KeepUntil.After(now)) && !r.journaled.covers(item.Entry) {
				batch = append(batch, item)
			}
		}
		if items.Failed {
			return unusable("%s is corrupt", name)
		}
		if err := r.insert(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

// insert stores the items that the marker's log does not cover, and fetches the rest of the log. An invalidation
// during a restore takes two steps:
//
//  1. It adds X to the marker's log.
//  2. It removes X.
//
// An insertion after step 1 leaves X out: here if r.log has it, or else in the Archive, which checks the rest of the
// log as it stores. An insertion before step 1 is removed by step 2.
func (r *restorer) insert(ctx context.Context, items []backends.Item) error {
	m := r.manager
	r.mu.RLock()
	seen := r.logLength
	items = slices.DeleteFunc(items, func(item backends.Item) bool { return r.log.covers(item.Entry) })
	r.mu.RUnlock()
	result, err := m.Archive.Insert(ctx, m.Family, m.Now(), r.round, seen, items)
	if err != nil {
		return err
	} else if result.Over {
		return errClaimLost
	}
	m.addToRun(&m.status.Restore, result.Stored, 0)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, scope := range result.News {
		r.log.add(scope)
	}
	r.logLength = max(r.logLength, seen+len(result.News))
	return nil
}

// isLogged reports whether the scope has been invalidated during the round. A log that has overflowed cannot tell:
// it ends in a scope for the whole family, which nobody invalidated.
func (r *restorer) isLogged(scope backends.Scope) bool {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.logLength <= backends.LogLimit && r.log.has(scope)
}
