package snapshot

import (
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

// place is the entry as a backend names it. Memory also gives a raw key's entries a member.
func (k *Manager) place(e backends.Entry) backends.Entry {
	if k.Family.Storage == planner.String {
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

// appendHashes sorts those of one chunk, and adds them to an index's frame.
func appendHashes(frame []byte, hashes []uint32) []byte {
	slices.Sort(hashes)
	for _, h := range hashes {
		frame = binary.BigEndian.AppendUint32(frame, h)
	}
	return frame
}

func (k *Manager) readIndex(ctx context.Context, m *manifest) (index, error) {
	name, size := m.ID+indexSuffix, frameOverhead
	for _, c := range m.Chunks {
		if size += 4 * c.Entries; size > 1<<29 {
			return nil, unusable("%s is oversized", name)
		}
	}
	frame, err := k.home.data.get(ctx, name, size, size)
	if err != nil {
		return nil, err
	}
	body, err := openFrame(name, frame, kindIndex)
	if err != nil {
		return nil, err
	}
	x, s := make(index, len(m.Chunks)), scan.Scanner{Rest: body}
	for i, c := range m.Chunks {
		x[i] = s.Take(4 * uint64(c.Entries))
	}
	if s.Failed {
		return nil, unusable("%s is truncated", name)
	}
	return x, nil
}

// chunksWith returns the chunks that may have the entry. Few have its hash without having it.
func (x index) chunksWith(e backends.Entry) (chunks []int) {
	want := hashOf(e)
	for c, hashes := range x {
		at := func(i int) uint32 { return binary.BigEndian.Uint32(hashes[4*i:]) }
		if i := sort.Search(len(hashes)/4, func(i int) bool { return at(i) >= want }); i < len(hashes)/4 && at(i) == want {
			chunks = append(chunks, c)
		}
	}
	return chunks
}
