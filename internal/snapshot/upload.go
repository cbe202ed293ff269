package snapshot

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/cachewrap/cachewrap/backends"
)

// uploaders is how many chunks are compressed and written at once.
const uploaders = 3

// upload scans the family into a snapshot's chunks and its index.
func (m *Manager) upload(ctx context.Context, id string) ([]chunkInfo, error) {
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
	writeChunk := func() {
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
			if err := m.folders.data.create(groupCtx, chunkName(id, i), frame); err != nil {
				return err
			}
			m.addToRun(&m.status.Flush, entries, len(frame))
			return nil
		})
	}
	err = m.Archive.Scan(groupCtx, m.Family, m.Now(), func(items []backends.Item) error {
		for _, item := range items {
			size := len(item.Key) + len(item.Member) + len(item.Label) + len(item.Data) + 64
			if size > m.maxChunk()-chunkSize || !m.Saves(item) {
				continue
			}
			if raw == nil {
				raw = slices.Grow(raw, chunkSize+chunkSize/16)
			}
			raw, hashes = appendItem(raw, item), append(hashes, hashOf(m.backendEntry(item.Entry)))
			if len(raw) >= chunkSize {
				writeChunk()
			}
		}
		return groupCtx.Err()
	})
	if err == nil && raw != nil {
		writeChunk()
	}
	if err := cmp.Or(group.Wait(), err); err != nil {
		return nil, err
	}
	return chunks, m.folders.data.create(ctx, id+indexSuffix, endFrame(index))
}
