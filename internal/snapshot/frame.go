package snapshot

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// Every object is a version, a kind, a body, and the CRC-32C of those.
const (
	version       = 1
	frameOverhead = 2 + 4

	kindManifest = 'M'
	kindChunk    = 'C'
	kindIndex    = 'I'
	kindSegment  = 'S'
	kindFloor    = 'F'
	kindFlag     = 'E' // an object that only has to exist
)

// errUnusable is wrapped by every error about stored data that a retry would not cure.
var errUnusable = errors.New("the snapshot is unusable")

func unusable(format string, args ...any) error {
	return fmt.Errorf("%w: %w", errUnusable, fmt.Errorf(format, args...))
}

func beginFrame(kind byte, bodySize int) []byte {
	return append(make([]byte, 0, bodySize+frameOverhead), version, kind)
}

func endFrame(frame []byte) []byte { return binary.BigEndian.AppendUint32(frame, checksum(frame)) }

func flagFrame() []byte { return endFrame(beginFrame(kindFlag, 0)) }

func checksum(data []byte) uint32 { return crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)) }

// sumOf returns the checksum that ends a frame.
func sumOf(frame []byte) uint32 { return binary.BigEndian.Uint32(frame[len(frame)-4:]) }

func openFrame(name string, frame []byte, kind byte) (body []byte, err error) {
	switch {
	case len(frame) > 0 && frame[0] != version:
		return nil, unusable("%s has the unknown format version %d", name, frame[0])
	case len(frame) < frameOverhead:
		return nil, unusable("%s is truncated", name)
	case sumOf(frame) != checksum(frame[:len(frame)-4]):
		return nil, unusable("%s is corrupt or truncated: its checksum is wrong", name)
	case frame[1] != kind:
		return nil, unusable("%s is another kind of object", name)
	}
	return frame[2 : len(frame)-4], nil
}
