package keytext

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"strings"
	"sync"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// MaxWords is the most words that a Packed has.
const MaxWords = 18

// Packed is an ID as L1 keys it. Each ID has one, and no two have the same. It is never stored outside the process.
//
// If all leaves of an argument are integers, booleans, strings or UUIDs, it is packed from their values, so that a hit
// writes no text. An invalidation, which has only the text, gets the same words by reading that. Any other ID is packed
// as one string, or kept as it is if that does not fit.
type Packed struct {
	Hash  uint32
	Shape Shape
	// unsure says that the words are of values whose text may be so long that the ID has a hash in its place.
	unsure bool
	// Long is the ID if the Shape has no room for it.
	Long string
	// pooled holds the bytes of Long, until Free.
	pooled *[]byte
	pool   *sync.Pool
	words  [MaxWords]uint64
}

// Shape says how many words a Packed has, and what they are of.
type Shape uint8

const (
	ofText Shape = 1 << 7
	// LongShape has no words.
	LongShape = ofText
)

// Words returns their number.
func (s Shape) Words() int { return int(s &^ ofText) }

// Words returns the part of the key that an entry keeps.
func (p *Packed) Words() []uint64 { return p.words[:p.Shape.Words()] }

// Free ends the use of p.
func (p *Packed) Free() {
	if p.pooled != nil {
		p.pool.Put(p.pooled)
	}
}

// Stripe is a hash of p's address. Two goroutines have different stacks, so they will rarely share one.
func (p *Packed) Stripe() uint8 {
	return uint8(uint64(uintptr(unsafe.Pointer(p))) * 0x9E3779B97F4A7C15 >> 56)
}

// Packer packs the IDs of one family.
type Packer struct {
	// leaves is nil unless arguments are packed from their values.
	leaves   []keyspec.Leaf
	indirect bool
	// spare is how many bytes of strings an argument can have before its text might be hashed.
	spare int
	// The seeds are secret, since users' requests may choose the keys.
	seeds    [3]uint64
	longSeed maphash.Seed
}

func newPacker(leaves []keyspec.Leaf, indirect bool) Packer {
	p := Packer{
		leaves: leaves, indirect: indirect, spare: maxReadable,
		seeds: [3]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64() | 1}, longSeed: maphash.MakeSeed(),
	}
	for _, l := range leaves {
		p.spare -= longestText(l) + 1
	}
	p.spare = (p.spare - 2) / len("%FF")
	return p
}

// packValues is the start of a hit. It fails if the argument at base has to be packed from its text.
func (p *Packer) packValues(key *Packed, base unsafe.Pointer) bool {
	if p.indirect {
		base = *(*unsafe.Pointer)(base)
	}
	if p.leaves == nil || base == nil {
		return false
	}
	n, spare := 0, p.spare
	for i := range p.leaves {
		l := &p.leaves[i]
		at := unsafe.Add(base, l.Offset)
		switch {
		case n == MaxWords:
			return false
		case l.Size == 8:
			key.words[n] = *(*uint64)(at)
			n++
		case l.Kind == stringLeaf:
			text := *(*string)(at)
			if n+len(text)/8 >= MaxWords {
				return false
			}
			n, spare = key.putString(n, text), spare-len(text)
		case l.Kind == uuidLeaf:
			if n+2 > MaxWords {
				return false
			}
			n = key.putUUID(n, (*[16]byte)(at))
		case l.Kind != constantLeaf:
			key.words[n] = smallValue(l, at)
			n++
		}
	}
	key.Shape, key.Hash, key.unsure = Shape(n), p.hash(key.words[:n]), spare < 0
	return true
}

func smallValue(l *keyspec.Leaf, at unsafe.Pointer) (value uint64) {
	switch l.Size {
	case 4:
		value = uint64(*(*uint32)(at))
	case 2:
		value = uint64(*(*uint16)(at))
	default:
		value = uint64(*(*uint8)(at))
	}
	if unused := 64 - 8*l.Size; l.Kind == intLeaf {
		return uint64(int64(value<<unused) >> unused)
	}
	return value
}

// putString writes text from word n on, and returns the next. Its last word has the bytes that fill no whole one, and
// its length in the top byte, so words can be told apart from the end. There is room for len(text)/8+1 words.
func (p *Packed) putString(n int, text string) int {
	b, last := unsafe.Slice(unsafe.StringData(text), len(text)), uint64(0)
	switch size := len(b); {
	case size >= 8:
		for rest := b; len(rest) >= 8; rest = rest[8:] {
			p.words[n] = binary.LittleEndian.Uint64(rest)
			n++
		}
		last = binary.LittleEndian.Uint64(b[size-8:]) >> 8 >> (56 - 8*uint(size&7))
	case size >= 4:
		last = uint64(binary.LittleEndian.Uint32(b)) | uint64(binary.LittleEndian.Uint32(b[size-4:]))<<(8*uint(size&3))
	case size > 0:
		last = uint64(b[0]) | uint64(b[size/2])<<(8*uint(size/2)) | uint64(b[size-1])<<(8*uint(size-1))
	}
	p.words[n] = last | uint64(len(b))<<56
	return n + 1
}

func (p *Packed) putUUID(n int, id *[16]byte) int {
	p.words[n], p.words[n+1] = binary.LittleEndian.Uint64(id[:]), binary.LittleEndian.Uint64(id[8:])
	return n + 2
}

func (p *Packer) seal(key *Packed, shape Shape) {
	key.Shape, key.Hash = shape, p.hash(key.words[:shape.Words()])
}

func (p *Packer) hash(words []uint64) uint32 {
	hash := p.seeds[0]
	for _, word := range words {
		hash = fold(word^p.seeds[1], hash^p.seeds[2])
	}
	return uint32(fold(hash, p.seeds[2]))
}

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

// Pack packs an ID into a key that is zero.
func (p *Packer) Pack(key *Packed, id string) {
	if !p.packText(key, id) {
		key.Long = id
	}
}

// packText does not keep id. It returns false if the key must.
func (p *Packer) packText(key *Packed, id string) bool {
	switch n, ok := p.parse(key, id); {
	case ok:
		p.seal(key, Shape(n))
	case len(id)/8 < MaxWords:
		p.seal(key, ofText|Shape(key.putString(0, id)))
	default:
		key.Shape, key.Hash = LongShape, uint32(maphash.String(p.longSeed, id))
		return false
	}
	return true
}

// Correct is for a key under which nothing was found. It packs it again, from its text, if that turns out to have a
// hash in it, and reports whether it did. Checking every string for that would slow a hit.
func (p *Packer) Correct(key *Packed) bool { return key.unsure && p.correct(key) }

func (p *Packer) correct(key *Packed) bool {
	var buf [4 * 8 * MaxWords]byte
	shape, id := key.Shape, p.appendID(buf[:0], key.Shape, key.Words())
	key.unsure = false
	if !p.packText(key, View(id)) {
		key.Long = string(id)
	}
	return key.Shape != shape
}

// IDOfKey is the reverse of Pack. The caller may keep the ID.
func (p *Packer) IDOfKey(key *Packed) string {
	if key.Shape == LongShape {
		return strings.Clone(key.Long)
	}
	return p.ID(key.Shape, key.Words())
}

// ID is IDOfKey for the words of any shape but LongShape.
func (p *Packer) ID(shape Shape, words []uint64) string {
	var buf [8 * MaxWords]byte
	return string(p.appendID(buf[:0], shape, words))
}
