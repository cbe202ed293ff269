package redis

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The layout of a record, which lua/record.lua shares and docs/redis.md specifies.
const (
	recordFormat   = 1
	generationSize = 12
	tokenSize      = 12
	headerSize     = 2 + generationSize + tokenSize + 8 + 8 + 2
	// prefixSize is how many leading bytes of a generation identify its family, and of a token its backend.
	prefixSize = 4

	stateUnleased = 'V'
	stateLeased   = 'L'
	stateShared   = 'S'

	// labelMark begins the data of a record that holds a label, because the script could not reach the label's set.
	labelMark = "\x00label "

	// forever, as a time or a TTL in ms, means no expiry.
	forever = 1 << 53
)

// record is what an exact entry's string, or a field of a partition's hash, holds.
type record struct {
	state               byte
	generation, token   string
	leaseEnd, keepUntil int64 // in Unix ms; parseRecord leaves leaseEnd out
	id, data            string
}

func parseRecord(raw string) (record, bool) {
	if len(raw) < headerSize || raw[0] != recordFormat {
		return record{}, false
	}
	keep := math.Float64frombits(binary.BigEndian.Uint64([]byte(raw[headerSize-10 : headerSize-2])))
	dataAt := headerSize + int(binary.BigEndian.Uint16([]byte(raw[headerSize-2:headerSize])))
	if len(raw) < dataAt || math.IsNaN(keep) || math.Abs(keep) > forever {
		return record{}, false
	}
	return record{
		state:      raw[1],
		generation: raw[2 : 2+generationSize],
		token:      raw[2+generationSize : 2+generationSize+tokenSize],
		keepUntil:  int64(keep),
		id:         raw[headerSize:dataAt],
		data:       raw[dataAt:],
	}, true
}

// ttl returns for how many more ms the record's value is kept, or forever.
func (r record) ttl(now time.Time) int64 {
	if r.keepUntil == forever {
		return forever
	}
	return r.keepUntil - now.UnixMilli()
}

// write appends the record to out. It takes the data apart from r, to save copying it to a string.
func (r record) write(out *strings.Builder, data []byte) {
	head := append(make([]byte, 0, headerSize), recordFormat, r.state)
	head = append(append(head, r.generation...), r.token...)
	head = binary.BigEndian.AppendUint64(head, math.Float64bits(float64(r.leaseEnd)))
	head = binary.BigEndian.AppendUint64(head, math.Float64bits(float64(r.keepUntil)))
	out.Write(binary.BigEndian.AppendUint16(head, uint16(len(r.id))))
	out.WriteString(r.id)
	out.Write(data)
}

// leaseRecord is a record with no value, whose lease lasts as long as its key.
func leaseRecord(generation, token, id string) string {
	var out strings.Builder
	record{state: stateLeased, generation: generation, token: token, leaseEnd: forever, keepUntil: -forever, id: id}.write(&out, nil)
	return out.String()
}

func randomID() string { return hex.EncodeToString([]byte(random("", 8))) }

func (b *Backend) newToken() string { return random(b.tokenPrefix, tokenSize) }

// newTokens returns n tokens, one after another.
func (b *Backend) newTokens(n int) string {
	tokens := make([]byte, n*tokenSize)
	_, _ = rand.Read(tokens) // it never fails
	for token := range slices.Chunk(tokens, tokenSize) {
		copy(token, b.tokenPrefix)
	}
	return string(tokens)
}

// random pads prefix with random bytes to size.
func random(prefix string, size int) string {
	var buf [16]byte
	n := copy(buf[:], prefix)
	_, _ = rand.Read(buf[n:size]) // it never fails
	return string(buf[:size])
}

func decimal(n int64) string { return strconv.FormatInt(n, 10) }

// toMillis rounds a KeepUntil up or down to the records' precision.
func toMillis(t time.Time, up bool) int64 {
	if t.IsZero() {
		return forever
	}
	if up {
		t = t.Add(time.Millisecond - 1)
	}
	return min(t.UnixMilli(), forever)
}

func fromMillis(ms int64) time.Time {
	if ms >= forever {
		return time.Time{}
	}
	return time.UnixMilli(ms)
}
