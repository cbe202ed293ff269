package snapshot

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/backends"
)

// uploaders is how many chunks are compressed and written at once.
const uploaders = 3

// upload scans the family into a snapshot's chunks and its index.
func (k *Manager) upload(ctx context.Context, id string) ([]chunkInfo, error) {
	z, err := newCompressor()
	if err != nil {
		return nil, err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(uploaders)

	var mu sync.Mutex
	chunks, index := []chunkInfo{}, beginFrame(kindIndex, 0)
	var raw []byte
	var hashes []uint32
	ship := func() {
		mu.Lock()
		i, body, entries := len(chunks), raw, len(hashes)
		chunks = append(chunks, chunkInfo{})
		mu.Unlock()
		index, raw, hashes = appendHashes(index, hashes), nil, hashes[:0]
		group.Go(func() error {
			frame, info := sealChunk(z, body, entries)
			mu.Lock()
			chunks[i] = info
			mu.Unlock()
			if err := k.home.data.create(groupCtx, chunkName(id, i), frame); err != nil {
				return err
			}
			k.progress(&k.status.Flush, entries, len(frame))
			return nil
		})
	}
	err = k.Archive.Scan(groupCtx, k.Family, k.Now(), func(items []backends.Item) error {
		for _, item := range items {
			size := len(item.Key) + len(item.Member) + len(item.Label) + len(item.Data) + 64
			if size > k.maxChunk()-chunkSize || !k.Saves(item) {
				continue
			}
			if raw == nil {
				raw = slices.Grow(raw, chunkSize+chunkSize/16)
			}
			if raw, hashes = appendItem(raw, item), append(hashes, hashOf(k.place(item.Entry))); len(raw) >= chunkSize {
				ship()
			}
		}
		return groupCtx.Err()
	})
	if err == nil && raw != nil {
		ship()
	}
	if failure := group.Wait(); failure != nil {
		return nil, failure
	} else if err != nil {
		return nil, err
	}
	return chunks, k.home.data.create(ctx, id+indexSuffix, endFrame(index))
}
