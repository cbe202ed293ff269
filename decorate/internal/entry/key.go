package entry

import (
	"slices"

	"github.com/cachewrap/cachewrap/internal/typewalk/keytext"
	"github.com/cachewrap/cachewrap/internal/typewalk/values"
)

func (t *Type) words(e *Entry) []uint64 { return t.layout.Words(e, e.shape.Words()) }

// HasWords is HasKey for a hit, into which it is inlined. It is false for a key of the LongShape.
func (t *Type) HasWords(e *Entry, key *keytext.Packed) bool {
	return e.shape == key.Shape && t.layout.HasWords(e, key.Words()) && e.shape != keytext.LongShape
}

// HasKey reports whether e is an entry for that key.
func (t *Type) HasKey(e *Entry, key *keytext.Packed) bool {
	return t.HasWords(e, key) || e.shape == keytext.LongShape && key.Shape == keytext.LongShape && e.extra.longID == key.Long
}

// SameKey reports whether two entries have one ID.
func (t *Type) SameKey(a, b *Entry) bool {
	return a.shape == b.shape && slices.Equal(t.words(a), t.words(b)) && (a.shape != keytext.LongShape || a.extra.longID == b.extra.longID)
}

// ID returns the ID of an entry.
func (t *Type) ID(e *Entry) string {
	if e.shape == keytext.LongShape {
		return e.extra.longID
	}
	return t.Packer.ID(e.shape, t.words(e))
}

// extraBytes is what an extra and a slide take together.
const extraBytes = 80 + 24

// Overhead returns the heap that an entry takes, without its Footprint.
func (t *Type) Overhead(e *Entry) int {
	bytes := values.Allocated(t.layout.Size(e.shape.Words()))
	if x := e.extra; x != nil {
		bytes += extraBytes + values.Allocated(len(x.token)) + values.Allocated(len(x.failure)) + values.Allocated(len(x.longID))
	}
	return bytes
}
