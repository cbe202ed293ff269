package keytext

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"strings"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// MaxWords is the most words that a Packed has.
const MaxWords = 18

// shortWords is the most words that are hashed without a call.
const shortWords = 4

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
	// pooled holds the bytes of Long, until the Encoder frees it.
	pooled *[]byte
	// The first shortWords are zero unless they are in use.
	words [MaxWords]uint64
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

func (p *Packed) bytes() *[8 * MaxWords]byte { return (*[8 * MaxWords]byte)(unsafe.Pointer(&p.words)) }

// Stripe is a hash of p's address. Two goroutines have different stacks, so they will rarely share one.
func (p *Packed) Stripe() uint8 {
	return uint8(uint64(uintptr(unsafe.Pointer(p))) * 0x9E3779B97F4A7C15 >> 56)
}

// Packer packs the IDs of one family.
type Packer struct {
	// leaves is nil unless arguments are packed from their values.
	leaves   []keyspec.Leaf
	indirect bool
	// These say that the argument is a 64-bit integer or a string, and nothing else.
	oneWord, oneString bool
	// spare is how many bytes of strings an argument can have before its text might be hashed.
	spare int
	// The seeds are secret, since users' requests may choose the keys.
	seeds    [shortWords]uint64
	longSeed maphash.Seed
}

func newPacker(leaves []keyspec.Leaf, indirect bool) Packer {
	p := Packer{
		leaves: leaves, indirect: indirect, spare: maxReadable,
		seeds: [shortWords]uint64{rand.Uint64(), rand.Uint64(), rand.Uint64(), rand.Uint64()}, longSeed: maphash.MakeSeed(),
	}
	if !indirect && len(leaves) == 1 && leaves[0].Offset == 0 {
		p.oneWord, p.oneString = leaves[0].Size == 8, leaves[0].Kind == stringLeaf
	}
	for _, l := range leaves {
		p.spare -= longestText(l) + 1
	}
	p.spare = (p.spare - 2) / len("%FF")
	return p
}

// packValues is the start of a hit. It fails if the argument at base has to be packed from its text.
func (p *Packer) packValues(key *Packed, base unsafe.Pointer) bool {
	n, stringBytes := 1, 0
	switch {
	case p.oneWord:
		key.words[0] = *(*uint64)(base)
	case p.oneString && len(*(*string)(base)) < 8*MaxWords:
		stringBytes = len(*(*string)(base))
		n = key.putString(0, *(*string)(base))
	default:
		if n, stringBytes = p.putLeaves(key, base); n < 0 {
			return false
		}
	}
	key.Shape, key.unsure = Shape(n), stringBytes > p.spare
	if n <= shortWords { // this is seal, written out to save a call
		key.Hash = p.hashShort(key)
	} else {
		key.Hash = p.hashLong(key)
	}
	return true
}

// putLeaves returns the number of words, or -1.
func (p *Packer) putLeaves(key *Packed, base unsafe.Pointer) (n, stringBytes int) {
	if p.indirect {
		base = *(*unsafe.Pointer)(base)
	}
	if p.leaves == nil || base == nil {
		return -1, 0
	}
	for i := range p.leaves {
		l := &p.leaves[i]
		at := unsafe.Add(base, l.Offset)
		switch {
		case n == MaxWords:
			return -1, 0
		case l.Size == 8:
			key.words[n] = *(*uint64)(at)
			n++
		case l.Kind == stringLeaf:
			text := *(*string)(at)
			if n+len(text)/8 >= MaxWords {
				return -1, 0
			}
			n, stringBytes = key.putString(n, text), stringBytes+len(text)
		case l.Kind == uuidLeaf:
			if n+2 > MaxWords {
				return -1, 0
			}
			n = key.putUUID(n, (*[16]byte)(at))
		case l.Kind != constantLeaf:
			key.words[n] = smallValue(l, at)
			n++
		}
	}
	return n, stringBytes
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
		if size < 16 {
			p.words[n] = binary.NativeEndian.Uint64(b)
		} else {
			copy(p.bytes()[8*n:], b[:size&^7])
		}
		n += size / 8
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
	key.Shape = shape
	if n := shape.Words(); n <= shortWords {
		clear(key.words[n:shortWords]) // an attempt to pack it in another way may have left some
		key.Hash = p.hashShort(key)
	} else {
		key.Hash = p.hashLong(key)
	}
}

func (p *Packer) hashShort(key *Packed) uint32 {
	a, b := bits.Mul64(key.words[0]^p.seeds[0], key.words[1]^p.seeds[1])
	c, d := bits.Mul64(key.words[2]^p.seeds[2], key.words[3]^p.seeds[3])
	a, b = bits.Mul64(a^b, c^d)
	return uint32(a ^ b)
}

func (p *Packer) hashLong(key *Packed) uint32 {
	return uint32(maphash.Bytes(p.longSeed, key.bytes()[:8*key.Shape.Words()]))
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

// Keep is the reverse of Pack. It also copies the key to kept. Both outlast the key.
func (p *Packer) Keep(kept, key *Packed) (id string) {
	p.Correct(key)
	*kept = *key
	if key.Shape == LongShape {
		kept.Long, kept.pooled = strings.Clone(key.Long), nil
		return kept.Long
	}
	return p.ID(key.Shape, key.Words())
}

// ID is the reverse of Pack for the words of any shape but LongShape.
func (p *Packer) ID(shape Shape, words []uint64) string {
	var buf [8 * MaxWords]byte
	return string(p.appendID(buf[:0], shape, words))
}
