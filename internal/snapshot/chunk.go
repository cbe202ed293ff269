package snapshot

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/cachewrap/cachewrap/backends"
	"github.com/cachewrap/cachewrap/internal/scan"
)

const (
	// chunkSize is the size, before compression, at which a chunk is full.
	chunkSize = 1 << 20
	// maxItemOverhead bounds what an item has beside its encoded result.
	maxItemOverhead = 1 << 20
)

func (m *Manager) maxChunk() int {
	return chunkSize + maxItemOverhead + min(m.MaxValueSize, math.MaxInt32/4)
}

// appendItem writes the key, the member, the label, the data, and the deadline in Unix nanoseconds, which is
// zero for never.
func appendItem(dst []byte, item backends.Item) []byte {
	dst = scan.AppendText(scan.AppendText(dst, item.Key), item.Member)
	dst = scan.AppendText(scan.AppendText(dst, item.Label), item.Data)
	var deadline int64
	if !item.KeepUntil.IsZero() {
		deadline = math.MaxInt64
		if item.KeepUntil.Before(time.Unix(0, deadline)) {
			deadline = max(item.KeepUntil.UnixNano(), 1)
		}
	}
	return binary.BigEndian.AppendUint64(dst, uint64(deadline))
}

func readItem(s *scan.Scanner) (item backends.Item) {
	item.Key, item.Member, item.Label, item.Data = s.Text(), s.Text(), s.Text(), s.Bytes()
	if raw := s.Take(8); raw != nil && binary.BigEndian.Uint64(raw) != 0 {
		item.KeepUntil = time.Unix(0, int64(binary.BigEndian.Uint64(raw)))
	}
	if item.Key == "" || (item.Label == "") == (len(item.Data) == 0) {
		s.Fail()
	}
	return item
}

func newCompressor() (*zstd.Encoder, error) {
	return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderConcurrency(uploaders),
		zstd.WithWindowSize(chunkSize), zstd.WithEncoderCRC(false))
}

// newDecompressor returns a decoder that never grows the buffer it is given. It starts no goroutine.
func newDecompressor(limit int) (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(restoreWorkers), zstd.WithDecodeAllCapLimit(true),
		zstd.WithDecoderMaxMemory(uint64(limit)))
}

func sealChunk(z *zstd.Encoder, raw []byte, entries int) ([]byte, chunkInfo) {
	frame := endFrame(z.EncodeAll(raw, beginFrame(kindChunk, len(raw)/2)))
	return frame, chunkInfo{Entries: entries, Size: len(frame), Raw: len(raw), Sum: sumOf(frame)}
}

// openChunk returns the items of a chunk, as a scanner.
func openChunk(z *zstd.Decoder, name string, frame []byte, info chunkInfo) (*scan.Scanner, error) {
	if len(frame) < info.Size {
		return nil, unusable("%s is truncated", name)
	}
	body, err := openFrame(name, frame, kindChunk)
	if err != nil {
		return nil, err
	}
	if sumOf(frame) != info.Sum {
		return nil, unusable("%s is not the chunk that its manifest lists", name)
	}
	raw, err := z.DecodeAll(body, make([]byte, 0, info.Raw+64)) // spare capacity lets zstd copy whole words
	if err != nil || len(raw) != info.Raw {
		return nil, unusable("%s is corrupt: it does not decompress to its stated size", name)
	}
	return &scan.Scanner{Rest: raw}, nil
}
