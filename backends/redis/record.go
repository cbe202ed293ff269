package redis

import (
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"hash/crc32"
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
	// ownerSize is how many leading bytes of a generation identify its family, and of a token its backend.
	ownerSize = 4

	stateUnleased = 'V'
	stateLeased   = 'L'
	stateShared   = 'S'

	// forever is the time, in ms, of what does not expire.
	forever = 1 << 53
)

// record is what an entry's string holds.
type record struct {
	state             byte
	generation, token string
	keepUntil         int64
	id, data          string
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

// write adds the record to out, with a lease that ends at this time, and with data.
func (r record) write(out *strings.Builder, lease int64, data []byte) {
	head := append(make([]byte, 0, headerSize), recordFormat, r.state)
	head = append(append(head, r.generation...), r.token...)
	head = binary.BigEndian.AppendUint64(head, math.Float64bits(float64(lease)))
	head = binary.BigEndian.AppendUint64(head, math.Float64bits(float64(r.keepUntil)))
	out.Write(binary.BigEndian.AppendUint16(head, uint16(len(r.id))))
	out.WriteString(r.id)
	out.Write(data)
}

// leaseRecord is a record with no value, whose lease lasts as long as its key.
func leaseRecord(generation, token, id string) string {
	var out strings.Builder
	record{state: stateLeased, generation: generation, token: token, keepUntil: -forever, id: id}.write(&out, forever, nil)
	return out.String()
}

func newOrigin() string { return hex.EncodeToString([]byte(random("", 8))) }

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

func (n names) newGeneration(family string) string { return random(n.mark(family), generationSize) }

// isGeneration reports whether text is a generation of the family, present or past.
func (n names) isGeneration(family, text string) bool {
	return len(text) == generationSize && strings.HasPrefix(text, n.mark(family))
}

// mark begins each of a family's generations, so that a sweep knows the family's keys under any naming
// strategy, also from those of a namespace that lies within this one.
func (n names) mark(family string) string {
	return string(binary.BigEndian.AppendUint32(nil, crc32.ChecksumIEEE([]byte(n.generation(family)))))
}

// random pads prefix with random bytes to size.
func random(prefix string, size int) string {
	var buf [16]byte
	_, _ = rand.Read(buf[copy(buf[:], prefix):size]) // it never fails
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
