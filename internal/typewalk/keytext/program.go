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

// A shortcut lets runShortcuts write the common values of a leaf. It gives the same text as the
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
	for ops := p.ops; len(ops) > 0; ops = ops[1:] {
		// Shortcuts are given too little room to write anything that would have to be hashed.
		room := dst[len(dst):max(len(dst), min(cap(dst), start+maxReadable))]
		done, written := runShortcuts(ops, room, base)
		dst, ops = dst[:len(dst)+written], ops[done:]
		if len(ops) == 0 {
			break
		}
		var err error
		if dst, err = ops[0].run(dst, base, start); err != nil {
			return dst[:start], p.explain(err)
		}
	}
	return dst[:len(dst)-1], nil
}

// runShortcuts writes into room until it meets an op that needs its encoder, or more room. It makes
// no calls, so that its variables stay in registers.
func runShortcuts(ops []op, room []byte, base unsafe.Pointer) (done, written int) {
	for ; done < len(ops); done++ {
		o := &ops[done]
		at := unsafe.Add(base, o.leaf.offset)
		var n uint64
		switch o.shortcut {
		case shortcut64:
			n = *(*uint64)(at)
		case shortcut32:
			n = uint64(*(*uint32)(at))
		case shortcutString:
			s := *(*string)(at)
			out := room[written:]
			if s == "" || len(s) >= len(out) {
				return done, written
			}
			for i := range len(s) {
				if out[i] = s[i]; !literal[s[i]] {
					return done, written
				}
			}
			out[len(s)] = o.next
			written += len(s) + 1
			continue
		default:
			return done, written
		}
		// Negative numbers read as large ones.
		if n >= 1e8 || len(room)-written < 9 {
			return done, written
		}
		out := (*[9]byte)(room[written:])
		switch v := uint32(n); {
		case v < 10:
			out[0], out[1] = '0'+byte(v), o.next
			written += 2
		case v < 100:
			out[0], out[1], out[2] = '0'+byte(v/10), '0'+byte(v%10), o.next
			written += 3
		default:
			size := putDigits(out, eightDigits(v))
			out[size] = o.next
			written += size + 1
		}
	}
	return done, written
}

// run takes any value. The ID starts at dst[idStart].
func (o *op) run(dst []byte, base unsafe.Pointer, idStart int) ([]byte, error) {
	start := len(dst)
	dst, err := o.leaf.append(dst, base, newBudget(idStart))
	switch {
	case err != nil:
		return dst, err
	case o.inMember:
		dst = shorten(dst, start)
	case o.next == keyspec.MemberSeparator[0]:
		dst = shorten(dst, idStart)
	}
	return append(dst, o.next), nil
}
