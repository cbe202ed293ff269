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
	"github.com/cachewrap/cachewrap/snapshots"
)

const (
	// restorers is how many chunks are restored at once in the background, and how many more for early misses.
	restorers = 3
	// An insertion has at most batchItems, and ends once it has batchBytes.
	batchItems = 500
	batchBytes = 256 << 10
)

// session is one snapshot on its way into one round.
type session struct {
	keeper   *Manager
	round    string
	manifest *manifest
	// index is nil unless early misses fetch their chunks.
	index index
	zstd  *zstd.Decoder
	// journaled is what the journal has from the snapshot's watermark up to read.
	journaled *filter
	read      watermark

	ctx   context.Context
	close context.CancelFunc
	// demanding holds a token for each chunk that is being fetched for an early miss.
	demanding chan struct{}
	chunks    []chunkState

	mu sync.RWMutex
	// log is the first seen scopes of the marker's log.
	log  *filter
	seen int
}

type chunkState struct {
	taken atomic.Bool
	// done is closed once err is set.
	done chan struct{}
	err  error
}

// openSession reads all that must be known before an entry is inserted. The chunks before next are done.
func (k *Manager) openSession(ctx context.Context, round, id string, next int) (*session, error) {
	m, err := k.readManifest(ctx, id)
	if err == nil {
		err = k.suits(m)
	}
	if err != nil {
		return nil, err
	}
	s := &session{keeper: k, round: round, manifest: m, journaled: newFilter(), log: newFilter(), demanding: make(chan struct{}, restorers)}
	if s.read, err = k.home.replay(ctx, m.Watermark, "", s.journaled.add); err != nil {
		return nil, err
	}
	if s.zstd, err = newDecompressor(k.maxChunk()); err != nil {
		return nil, err
	}
	if k.Config.Restore == snapshots.RestoreOnDemand {
		if s.index, err = k.readIndex(ctx, m); err != nil && ctx.Err() == nil {
			k.Logger.Warn("a snapshot's index cannot be read, so early misses do not fetch their chunks", zap.Error(err))
		}
	}
	s.chunks = make([]chunkState, len(m.Chunks))
	for i := range s.chunks {
		s.chunks[i].done = make(chan struct{})
	}
	if s.journaled.all {
		next = len(s.chunks)
	}
	s.skipTo(next)
	s.ctx, s.close = context.WithCancel(ctx)
	return s, nil
}

// skipTo takes the chunks before next to be done.
func (s *session) skipTo(next int) {
	for i := range min(next, len(s.chunks)) {
		if c := &s.chunks[i]; !c.taken.Swap(true) {
			close(c.done)
		}
	}
}

func (s *session) firstUndone() int {
	for i := range s.chunks {
		select {
		case <-s.chunks[i].done:
			if s.chunks[i].err == nil {
				continue
			}
		default:
		}
		return i
	}
	return len(s.chunks)
}

// restoreAll returns once every chunk is done, by whoever took it.
func (s *session) restoreAll(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(restorers)
	for i := range s.chunks {
		group.Go(func() error {
			c := &s.chunks[i]
			if !c.taken.Swap(true) {
				c.err = s.restoreChunk(ctx, i)
				close(c.done)
			}
			<-c.done // an early miss's fetch ends with the session's context, or the store's timeout
			return c.err
		})
	}
	return group.Wait()
}

func (s *session) restoreChunk(ctx context.Context, i int) error {
	k, info, name := s.keeper, s.manifest.Chunks[i], chunkName(s.manifest.ID, i)
	frame, err := k.home.data.get(ctx, name, info.Size, info.Size)
	if err != nil {
		return err
	}
	items, err := openChunk(s.zstd, name, frame, info)
	if err != nil {
		return err
	}
	k.progress(&k.status.Restore, 0, len(frame))
	batch := make([]backends.Item, 0, min(info.Entries, batchItems))
	for items.More() {
		now, start := k.Now(), len(items.Rest)
		for batch = batch[:0]; items.More() && len(batch) < batchItems && start-len(items.Rest) < batchBytes; {
			item := readItem(items)
			if k.Shared {
				item.Entry = k.place(item.Entry)
			}
			if (item.KeepUntil.IsZero() || item.KeepUntil.After(now)) && !s.journaled.covers(item.Entry) {
				batch = append(batch, item)
			}
		}
		if items.Failed {
			return unusable("%s is corrupt", name)
		}
		if err := s.insert(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

// insert stores those of the items that the marker's log does not cover, and reads the rest of that.
func (s *session) insert(ctx context.Context, items []backends.Item) error {
	k := s.keeper
	s.mu.RLock()
	seen := s.seen
	items = slices.DeleteFunc(items, func(item backends.Item) bool { return s.log.covers(item.Entry) })
	s.mu.RUnlock()
	result, err := k.Archive.Insert(ctx, k.Family, k.Now(), s.round, seen, items)
	if err != nil {
		return err
	} else if result.Over {
		return errClaimLost
	}
	k.progress(&k.status.Restore, result.Stored, 0)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, scope := range result.News {
		s.log.add(scope)
	}
	s.seen = max(s.seen, seen+len(result.News))
	return nil
}

// logged reports whether the scope has been invalidated during the round. A log that is full claims that of the
// whole family without it being so.
func (s *session) logged(scope backends.Scope) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.seen <= backends.LogLimit && s.log.has(scope)
}
