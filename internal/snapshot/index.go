package snapshot

import (
	"cmp"
	"context"
	"encoding/binary"
	"hash/fnv"
	"slices"
	"sort"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scan"
	"github.com/cachewrap/cachewrap/planner"
)

// index tells which chunk has an entry. For each chunk it holds the sorted hashes of its entries, four bytes each.
type index [][]byte

// backendEntry returns e as a backend names it, without the member that a raw key's entry has in memory.
func (m *Manager) backendEntry(e backends.Entry) backends.Entry {
	if m.Family.Storage == planner.String {
		e.Member = ""
	}
	return e
}

func hashOf(e backends.Entry) uint32 {
	h := fnv.New64a()
	_, _ = h.Write([]byte(e.Key + "|" + e.Member)) // it never fails
	sum := h.Sum64()
	return uint32(sum>>32) ^ uint32(sum)
}

// appendHashes sorts the hashes of one chunk, and adds them to an index's frame.
func appendHashes(frame []byte, hashes []uint32) []byte {
	slices.Sort(hashes)
	for _, h := range hashes {
		frame = binary.BigEndian.AppendUint32(frame, h)
	}
	return frame
}

func (m *Manager) readIndex(ctx context.Context, man *manifest) (index, error) {
	name, size := man.ID+indexSuffix, frameOverhead
	for _, c := range man.Chunks {
		size += 4 * c.Entries
		if size > 1<<29 {
			return nil, unusable("%s is oversized", name)
		}
	}
	body, err := m.folders.data.open(ctx, name, kindIndex, size, size)
	if err != nil {
		return nil, err
	}
	x, s := make(index, len(man.Chunks)), scan.Scanner{Rest: body}
	for i, c := range man.Chunks {
		x[i] = s.Take(4 * uint64(c.Entries))
	}
	if s.Failed {
		return nil, unusable("%s is truncated", name)
	}
	return x, nil
}

// chunksWith returns the chunks that may have the entry. Hashes can collide, but rarely do.
func (x index) chunksWith(e backends.Entry) (chunks []int) {
	want := hashOf(e)
	for c, hashes := range x {
		compare := func(i int) int { return cmp.Compare(want, binary.BigEndian.Uint32(hashes[4*i:])) }
		if _, found := sort.Find(len(hashes)/4, compare); found {
			chunks = append(chunks, c)
		}
	}
	return chunks
}
