package keytext

import (
	"strings"
	"unsafe"

	"github.com/cachewrap/cachewrap/internal/keyspec"
)

// A program writes the IDs of one key.
type program struct {
	ops       []op
	shortcuts []keyspec.Shortcut // one for each op
	indirect  bool               // the argument points to the struct that the offsets refer to
	nilID     string             // the ID of a nil argument, if indirect
	explain   func(error) error
}

// An op writes one leaf and the byte that follows it.
type op struct {
	next     byte
	inMember bool
	leaf     leaf
}

func newProgram(f flat, ops []op, nilID string) program {
	p := program{ops: ops, indirect: f.indirect, nilID: nilID}
	for _, o := range ops {
		p.shortcuts = append(p.shortcuts, keyspec.Shortcut{Offset: o.leaf.offset, Kind: shortcutOf(o.leaf.typ), Next: o.next})
	}
	return p
}

func exactProgram(f flat) program {
	return newProgram(f, ops(f.leaves, false), nilKey(f.nilLeaves()))
}

func partitionedProgram(f flat, index string, key, member []leaf) program {
	nilID := nilKey(len(key))
	nilMember := nulls(f.nilLeaves() - len(key))
	if len(key) == 0 {
		nilID, key = index, []leaf{{encode: constantEncoder(index)}}
	}
	return newProgram(f, append(ops(key, false), ops(member, true)...), nilID+keyspec.MemberSeparator+nilMember)
}

// ops ends both a key and a member in the member separator. The last one is cut off.
func ops(leaves []leaf, inMember bool) []op {
	if len(leaves) == 0 {
		leaves = []leaf{{encode: constantEncoder(noLeaves)}}
	}
	list := make([]op, len(leaves))
	for i, l := range leaves {
		list[i] = op{next: keyspec.PartSeparator[0], inMember: inMember, leaf: l}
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
	for i := 0; i < len(p.ops); i++ {
		// Shortcuts are given too little room to write anything that would have to be hashed.
		room := dst[len(dst):max(len(dst), min(cap(dst), start+maxReadable))]
		done, written := runShortcuts(p.shortcuts[i:], room, base)
		if dst, i = dst[:len(dst)+written], i+done; i == len(p.ops) {
			break
		}
		var err error
		if dst, err = p.ops[i].run(dst, base, start); err != nil {
			return dst[:start], p.explain(err)
		}
	}
	return dst[:len(dst)-1], nil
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
