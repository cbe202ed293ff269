package keytext

import (
	"encoding/binary"
	"encoding/hex"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// The kinds of a keyspec.Leaf.
const (
	intLeaf uint8 = iota
	uintLeaf
	boolLeaf
	stringLeaf
	uuidLeaf
	constantLeaf
)

// packedLeaves returns nil unless every leaf has a kind.
func packedLeaves(ops []op) (leaves []keyspec.Leaf) {
	for _, o := range ops {
		l, t := keyspec.Leaf{Offset: o.leaf.offset, Next: o.next, InMember: o.inMember, Constant: o.leaf.constant}, o.leaf.typ
		switch {
		case l.Constant != "":
			l.Kind = constantLeaf
		case t == nil:
			return nil
		case t.Kind() >= reflect.Int && t.Kind() <= reflect.Int64:
			l.Kind, l.Size = intLeaf, uint8(t.Size())
		case t.Kind() >= reflect.Uint && t.Kind() <= reflect.Uintptr:
			l.Kind, l.Size = uintLeaf, uint8(t.Size())
		case t.Kind() == reflect.Bool:
			l.Kind, l.Size = boolLeaf, 1
		case t.Kind() == reflect.String:
			l.Kind = stringLeaf
		case t.Kind() == reflect.Array && t.Len() == 16 && t.Elem().Kind() == reflect.Uint8:
			l.Kind = uuidLeaf
		default:
			return nil
		}
		leaves = append(leaves, l)
	}
	if len(leaves) > MaxWords {
		return nil
	}
	return leaves
}

const uuidText = 36

// longestText does not count the bytes of a string.
func longestText(l keyspec.Leaf) int {
	switch l.Kind {
	case stringLeaf:
		return len(emptyString)
	case uuidLeaf:
		return uuidText
	case constantLeaf:
		return len(l.Constant)
	}
	return len("-9223372036854775808")
}

// appendID writes the same text as the key's program.
func (p *Packer) appendID(dst []byte, shape Shape, words []uint64) []byte {
	var buf [8 * MaxWords]byte
	if shape&ofText != 0 {
		return append(dst, unpackString(&buf, words)...)
	}
	var starts [MaxWords + 1]uint8
	n := len(words)
	for i, l := range slices.Backward(p.leaves) {
		starts[i+1] = uint8(n)
		switch l.Kind {
		case stringLeaf:
			n -= int(words[n-1]>>56)/8 + 1
		case uuidLeaf:
			n -= 2
		case constantLeaf:
		default:
			n--
		}
	}
	idStart := len(dst)
	for i := range p.leaves {
		l, own, start := &p.leaves[i], words[starts[i]:starts[i+1]], len(dst)
		switch l.Kind {
		case intLeaf:
			dst = strconv.AppendInt(dst, int64(own[0]), 10)
		case uintLeaf:
			dst = strconv.AppendUint(dst, own[0], 10)
		case boolLeaf:
			dst = strconv.AppendBool(dst, own[0] != 0)
		case stringLeaf:
			dst = appendEscaped(dst, View(unpackString(&buf, own)))
		case uuidLeaf:
			binary.LittleEndian.PutUint64(buf[:], own[0])
			binary.LittleEndian.PutUint64(buf[8:], own[1])
			dst, _ = encodeUUID(dst, unsafe.Pointer(&buf), budget{})
		default:
			dst = append(dst, l.Constant...)
		}
		dst = endLeaf(dst, idStart, start, l.InMember, l.Next)
	}
	return dst[:len(dst)-1]
}

func unpackString(buf *[8 * MaxWords]byte, words []uint64) []byte {
	last := len(words) - 1
	for i, word := range words[:last] {
		binary.NativeEndian.PutUint64(buf[8*i:], word)
	}
	binary.LittleEndian.PutUint64(buf[8*last:], words[last])
	return buf[:words[last]>>56]
}

// parse is the reverse of appendID, and returns the number of words. It fails for any text that appendID does not write:
// one with a hash in it, or one from a program whose argument has other types.
func (p *Packer) parse(key *Packed, id string) (n int, ok bool) {
	var buf [8 * MaxWords]byte
	rest, plain := id, len(id) <= maxReadable
	for i := range p.leaves {
		l, text := &p.leaves[i], rest
		if i < len(p.leaves)-1 {
			end := strings.IndexByte(rest, l.Next)
			if end < 0 {
				return 0, false
			}
			text, rest = rest[:end], rest[end+1:]
		}
		switch ok = n < MaxWords; {
		case !ok:
		case l.Kind == constantLeaf:
			ok = text == l.Constant
		case l.Kind == stringLeaf:
			if !isLiteral(text) {
				text, plain = View(appendUnescaped(buf[:0], text)), false
			}
			if ok = n+len(text)/8 < MaxWords; ok {
				n = key.putString(n, text)
			}
		case l.Kind == uuidLeaf:
			var uuid [16]byte
			if plain, ok = false, n+2 <= MaxWords && parseUUID(&uuid, text); ok {
				n = key.putUUID(n, &uuid)
			}
		default:
			key.words[n], ok = parseScalar(l.Kind, text)
			n++
		}
		if !ok {
			return 0, false
		}
	}
	return n, ok && (plain || p.writes(key.words[:n], id))
}

// writes settles the cases in which more than one text can be read as the same value.
func (p *Packer) writes(words []uint64, id string) bool {
	var buf [4 * 8 * MaxWords]byte
	return string(p.appendID(buf[:0], Shape(len(words)), words)) == id
}

func isLiteral(text string) bool {
	for _, c := range []byte(text) {
		if !literal[c] {
			return false
		}
	}
	return text != ""
}

// appendUnescaped takes any text, and stops once dst is full.
func appendUnescaped(dst []byte, text string) []byte {
	for i := 0; i < len(text) && len(dst) < cap(dst) && text != emptyString; i++ {
		c := [1]byte{text[i]}
		if c[0] == '%' && i+2 < len(text) {
			_, _ = hex.Decode(c[:], []byte(text[i+1:i+3])) // what is not hex fails the caller's check
			i += 2
		}
		dst = append(dst, c[0])
	}
	return dst
}

func parseUUID(uuid *[16]byte, text string) bool {
	if len(text) != uuidText {
		return false
	}
	var buf [32]byte
	digits := append(append(append(append(append(buf[:0], text[:8]...), text[9:13]...), text[14:18]...), text[19:23]...), text[24:]...)
	_, err := hex.Decode(uuid[:], digits)
	return err == nil
}

// parseScalar takes only the text that strconv writes.
func parseScalar(kind uint8, text string) (value uint64, ok bool) {
	if kind == boolLeaf {
		if text == "true" {
			return 1, true
		}
		return 0, text == "false"
	}
	digits, negative := strings.CutPrefix(text, "-")
	if digits == "" || digits[0] == '0' && text != "0" {
		return 0, false
	}
	for _, c := range []byte(digits) {
		digit := uint64(c - '0')
		if digit > 9 || value > math.MaxUint64/10 || value*10+digit < digit {
			return 0, false
		}
		value = value*10 + digit
	}
	if negative {
		return -value, kind == intLeaf && value <= 1<<63
	}
	return value, kind == uintLeaf || value <= math.MaxInt64
}
