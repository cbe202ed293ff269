// Package envelope frames an encoded value for a backend. docs/redis.md specifies the format.
//
// It imports nothing of this module.
package envelope

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"time"
)

// HeaderSize is how many bytes come before the payload.
const HeaderSize = sumAt + 4

const (
	version = 1
	sumAt   = 2 + 4*8

	flagSliding = 1
	flagFailure = 2
)

// Why bytes are not an envelope.
var (
	ErrFormat   = errors.New("not an envelope of a known format")
	ErrChecksum = errors.New("the checksum is wrong, or is that of another entry")
)

// Header says what the payload is, and how long it is good for.
type Header struct {
	// Fingerprint identifies the codec, the result type and the key's layout.
	Fingerprint uint64
	// Written is when the value was loaded, in Unix nanoseconds.
	Written int64
	// TTL is positive. Grace is how much longer the value is kept.
	TTL, Grace time.Duration
	// Sliding says that the TTL counts from the last access.
	Sliding bool
	// Failure says that the payload is not a value, but the text of a remembered error.
	Failure bool
}

// Seal writes h into the first HeaderSize bytes of data, whose rest is the payload. The checksum binds it
// to one entry, so that a naming strategy which confuses two cannot cause a wrong value.
func Seal(data []byte, h Header, family, id string) {
	data[0], data[1] = version, 0
	if h.Sliding {
		data[1] |= flagSliding
	}
	if h.Failure {
		data[1] |= flagFailure
	}
	binary.BigEndian.PutUint64(data[2:], h.Fingerprint)
	binary.BigEndian.PutUint64(data[10:], uint64(h.Written))
	binary.BigEndian.PutUint64(data[18:], uint64(h.TTL))
	binary.BigEndian.PutUint64(data[26:], uint64(h.Grace))
	binary.BigEndian.PutUint32(data[sumAt:], checksum(data, family, id))
}

// Open returns the header and the payload of an envelope that was sealed for this entry.
func Open(data []byte, family, id string) (Header, []byte, error) {
	if len(data) < HeaderSize || data[0] != version || data[1]&^(flagSliding|flagFailure) != 0 {
		return Header{}, nil, ErrFormat
	}
	if binary.BigEndian.Uint32(data[sumAt:]) != checksum(data, family, id) {
		return Header{}, nil, ErrChecksum
	}
	h := Header{
		Sliding:     data[1]&flagSliding != 0,
		Failure:     data[1]&flagFailure != 0,
		Fingerprint: binary.BigEndian.Uint64(data[2:]),
		Written:     int64(binary.BigEndian.Uint64(data[10:])),
		TTL:         time.Duration(binary.BigEndian.Uint64(data[18:])),
		Grace:       time.Duration(binary.BigEndian.Uint64(data[26:])),
	}
	if h.TTL <= 0 || h.Grace < 0 {
		return Header{}, nil, ErrFormat
	}
	return h, data[HeaderSize:], nil
}

// HasFingerprint reports whether data seems to be an envelope with this fingerprint. It checks nothing else.
func HasFingerprint(data []byte, fingerprint uint64) bool {
	return len(data) >= HeaderSize && data[0] == version && binary.BigEndian.Uint64(data[2:]) == fingerprint
}

// checksum covers the family and the ID, each followed by a zero byte, which canonical text never holds,
// and then all of data but the checksum's own place.
func checksum(data []byte, family, id string) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	head := make([]byte, 0, len(family)+len(id)+2+sumAt)
	head = append(append(head, family...), 0)
	head = append(append(head, id...), 0)
	head = append(head, data[:sumAt]...)
	return crc32.Update(crc32.Checksum(head, table), table, data[HeaderSize:])
}
