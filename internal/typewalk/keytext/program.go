package keytext

import (
	"reflect"
	"strings"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// A program writes the IDs of one key. It runs on every L1 hit.
type program struct {
	ops      []op
	indirect bool   // the argument points to the struct that the offsets refer to
	nilID    string // the ID of a nil argument, if indirect
	explain  func(error) error
}

// An op writes one leaf and the byte that follows it.
type op struct {
	shortcut shortcut
	next     byte
	inMember bool
	leaf     leaf
}

// A shortcut lets the loop write the common values of a leaf itself. It gives the same text as the
// leaf's encoder, which takes every other value.
type shortcut uint8

const (
	noShortcut shortcut = iota
	shortcut64
	shortcut32
	shortcutString
)

func shortcutOf(t reflect.Type) shortcut {
	if t == nil {
		return noShortcut
	}
	switch t.Kind() {
	case reflect.Int, reflect.Int32, reflect.Int64, reflect.Uint, reflect.Uint32, reflect.Uint64:
		if t.Size() == 8 {
			return shortcut64
		}
		return shortcut32
	case reflect.String:
		return shortcutString
	default:
		return noShortcut
	}
}

func exactProgram(f flat) program {
	return program{ops: ops(f.leaves, false), indirect: f.indirect, nilID: nilKey(f.nilLeaves())}
}

func partitionedProgram(f flat, index string, key, member []leaf) program {
	nilID := nilKey(len(key))
	nilMember := nulls(f.nilLeaves() - len(key))
	if len(key) == 0 {
		nilID, key = index, []leaf{{encode: constantEncoder(index)}}
	}
	return program{
		ops:      append(ops(key, false), ops(member, true)...),
		indirect: f.indirect,
		nilID:    nilID + keyspec.MemberSeparator + nilMember,
	}
}

// ops ends both a key and a member in the member separator. The last one is cut off.
func ops(leaves []leaf, inMember bool) []op {
	if len(leaves) == 0 {
		leaves = []leaf{{encode: constantEncoder(noLeaves)}}
	}
	list := make([]op, len(leaves))
	for i, l := range leaves {
		list[i] = op{shortcut: shortcutOf(l.typ), next: keyspec.PartSeparator[0], inMember: inMember, leaf: l}
	}
	list[len(list)-1].next = keyspec.MemberSeparator[0]
	return list
}

func nulls(n int) string {
	if n == 0 {
		return noLeaves
	}
	return Null + strings.Repeat(keyspec.PartSeparator+Null, n-1)
}

func nilKey(n int) string { return string(shorten([]byte(nulls(n)), 0)) }

func (p *program) run(dst []byte, base unsafe.Pointer) ([]byte, error) {
	if p.indirect {
		if base = *(*unsafe.Pointer)(base); base == nil {
			return append(dst, p.nilID...), nil
		}
	}
	start := len(dst)
	for i := range p.ops {
		o := &p.ops[i]
		at := unsafe.Add(base, o.leaf.offset)

		// Negative numbers read as large ones, and take the encoder too.
		n := ^uint64(0)
		switch o.shortcut {
		case shortcut64:
			n = *(*uint64)(at)
		case shortcut32:
			n = uint64(*(*uint32)(at))
		}
		switch {
		case n < 10:
			dst = append(dst, '0'+byte(n))
		case n < 1e8:
			dst = appendDigits(dst, eightDigits(uint32(n)))
		case o.shortcut == shortcutString && plain(*(*string)(at)):
			dst = append(dst, *(*string)(at)...)
		default:
			var err error
			if dst, err = o.encode(dst, base, start); err != nil {
				return dst[:start], p.explain(err)
			}
		}
		if len(dst)-start > maxReadable && o.endsKey() {
			dst = shorten(dst, start)
		}
		dst = append(dst, o.next)
	}
	return dst[:len(dst)-1], nil
}

func (o *op) endsKey() bool { return !o.inMember && o.next == keyspec.MemberSeparator[0] }

func (o *op) encode(dst []byte, base unsafe.Pointer, idStart int) ([]byte, error) {
	start := len(dst)
	dst, err := o.leaf.append(dst, base, newBudget(idStart))
	if err == nil && o.inMember {
		dst = shorten(dst, start)
	}
	return dst, err
}

// plain reports whether s is its own text, also as a leaf of a member.
func plain(s string) bool {
	if s == "" || len(s) > maxReadable {
		return false
	}
	for i := range len(s) {
		if !literal[s[i]] {
			return false
		}
	}
	return true
}
